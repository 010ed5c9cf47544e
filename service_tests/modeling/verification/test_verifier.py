"""An honest answer verifies without solving, and an altered one does not."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest

from conformald import Client
from conformald.errors import InvalidInput
from conformald.modeling import BatchRequest, PredictRequest, verify
from conformald.modeling.features.row_scaling import RowScaling
from conformald.modeling.fitted import EncodedTable
from conformald.modeling.fitting import chosen_scaling
from conformald.tables import from_arrays, from_records, read_file
from service_tests.modeling.helpers import PLAIN, fit, fit_table, linear_data, observe
from service_tests.modeling.verification.helpers import CASES, QUERY, RECORDS, TABLE, evidence

each_kind = pytest.mark.parametrize(
    "case", ["default", "log", "huber_bounds", "auto", "own_columns", "adapt"]
)


@pytest.mark.parametrize("case", CASES)
def test_an_honest_answer_verifies_without_solving(case, monkeypatch):
    table, documents = evidence(case)
    monkeypatch.setattr("conformald.modeling.fitted.solve", None)
    assert verify(table, **documents) == []


@pytest.mark.parametrize("seed", range(12))
def test_a_batch_with_several_alphas_verifies_with_one_encoding(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    X, y = linear_data(int(rng.integers(20, 50)), int(rng.choice([3, 10, 20])), seed)
    model, rows = fit(X, y), rng.normal(size=(4, X.shape[1])) * [[1], [2], [4], [30]]
    question = BatchRequest(rows=rows.tolist(), alphas=[0.01, 0.1, 0.2, 0.5], detail="witness")
    documents, encodings, encode = (
        (model.describe(), question, model.predict_batch(question)),
        [],
        EncodedTable.encode,
    )
    monkeypatch.setattr(EncodedTable, "encode", lambda *given: encodings.append(1) or encode(*given))
    assert verify(from_arrays(X, y), *documents) == []
    assert len(encodings) == 1


def test_the_last_digits_of_a_learnt_map_are_no_fault(monkeypatch):
    """They differ between a batch and one row, and far from the targets the difference is large."""
    model = fit_table(TABLE, basis="smooth", offset="guess")
    question = PredictRequest(x={**QUERY, "guess": 1e9}, detail="witness")
    answer, apply = model.predict(question), RowScaling.apply

    def rounded_otherwise(*given):
        rows = apply(*given)
        return rows._replace(shift=rows.shift * (1 + 2e-14)) if len(rows.shift) == 1 else rows

    monkeypatch.setattr(RowScaling, "apply", rounded_otherwise)
    assert verify(TABLE, model.describe(), question, answer) == []


@pytest.mark.parametrize(("error", "is_rounding"), [(0.0, True), (2e-9, True), (-2e-7, True), (1e-5, False)])
def test_the_last_digits_of_a_learnt_width_are_no_fault(error, is_rounding, monkeypatch):
    """With no noise a fitted target is millions of residuals, which magnifies them."""
    X = np.random.default_rng(0).integers(4, size=(200, 2)).astype(float)
    table = from_arrays(X, np.sin(X[:, 0]) + X[:, 1] ** 2)
    model, apply = fit_table(table, preset="auto"), RowScaling.apply
    question = BatchRequest(rows=X[:3].tolist(), detail="witness")
    answer = model.predict_batch(question)

    def rounded_otherwise(*given):
        rows = apply(*given)
        return rows._replace(width=rows.width * (1 + error)) if len(rows.width) == 1 else rows

    monkeypatch.setattr(RowScaling, "apply", rounded_otherwise)
    assert (verify(table, model.describe(), question, answer) == []) == is_rounding
    moved = answer.results[0].model_copy(update={"prediction": answer.results[0].prediction + 1e-7})
    assert verify(table, model.describe(), question, moved)


@pytest.mark.parametrize("first", [2.5, "oops"])
@pytest.mark.parametrize("odd", [True, False, "1:30"])
def test_an_odd_cell_that_was_observed_among_numbers_is_read_as_it_was_then(first, odd):
    X, y = (part.tolist() for part in linear_data(30, 1))
    X[0], X[-1] = [first], [odd]
    model, _ = observe(fit(X[:-1], y[:-1], **PLAIN), X=X[-1:], y=y[-1:])
    question = PredictRequest(x=[0.5], detail="witness")
    assert verify(from_arrays(X, y), model.describe(), question, model.predict(question)) == []


def test_a_loose_fit_is_excused_only_in_a_model_of_the_release():
    folder = Path(__file__).parents[2] / "released" / "7749c2c" / "proofs" / "wild"
    description, *asked = (
        json.loads((folder / f"{n}.json").read_text()) for n in ("model", "question", "answer")
    )
    table = read_file(folder / "data.csv", "price")
    assert verify(table, description, *asked) == []
    description["design"]["n_first_rows"] = description["n_rows"]
    assert "not the best" in verify(table, description, *asked)[-1]


def test_the_clients_objects_and_a_plain_question_will_do(server, name):
    X, y = linear_data(40)
    table, asked = from_arrays(X, y), {"rows": X[:2].tolist(), "alphas": [0.1, 0.3], "detail": "witness"}
    with Client(server.url) as client:
        client.put_dataset(name, X, y)
        description = client.put_model(name, dataset=name)
        single = client.predict(name, X[0], detail="witness")
        batch = client.predict_batch(name, X[:2], alphas=[0.1, 0.3], detail="witness")
    assert verify(table, description, {"x": X[0].tolist()}, single) == []
    assert verify(table, description, asked, batch) == []
    assert verify(table, description, asked, batch.results[3]) == []
    assert verify(table, description, PredictRequest(x=X[1].tolist(), alpha=0.3), batch.results[3]) == []
    assert verify(table, description, {"x": X[0].tolist(), "alpha": 0.3}, batch.results[3])
    batch.results[3].prediction += 0.01
    assert verify(table, description, asked, batch)[0].startswith("Row 2, alpha 0.3: ")


def move_upper_end(answer, share):
    """Move the set's end, and keep the hull, the inner set and the slack in step."""
    change = share * (answer["upper"] - answer["prediction"])
    for span in (answer, answer["intervals"][-1], answer["certificate"]["inner"][-1]):
        span["upper"] += change


def add_point(spans):
    spans.append({"lower": 800.0, "upper": 800.0})


def knots(answer):
    return answer["certificate"]["path"]["knots"]


def bend_dual(answer):
    dual = knots(answer)[0]["dual"]
    dual[0], dual[1] = dual[0] + 1, dual[1] - 1


def mark_unproven(answer):
    answer["certificate"].update(encloses="unproven", inner=[], slack=answer["upper"] - answer["lower"])


ALTERATIONS = {
    "narrower": lambda answer: move_upper_end(answer, -1e-3),
    "wider": lambda answer: move_upper_end(answer, 1e-3),
    "point in the set": lambda answer: (add_point(answer["intervals"]), answer.update(upper=800.0)),
    "point in the inner set": lambda answer: add_point(answer["certificate"]["inner"]),
    "dual": bend_dual,
    "short dual": lambda answer: knots(answer)[0]["dual"].pop(),
    "no knots": lambda answer: knots(answer).clear(),
    "no segments": lambda answer: answer["certificate"]["path"]["segments"].clear(),
    "segment left out": lambda answer: answer["certificate"]["path"]["segments"].pop(1),
    "gap raised": lambda answer: knots(answer)[0].update(gap=5.0),
    "prediction": lambda answer: answer.update(prediction=answer["prediction"] + 1e-3),
    "unproven": mark_unproven,
}


@each_kind
@pytest.mark.parametrize("alter", ALTERATIONS.values(), ids=ALTERATIONS)
def test_an_altered_answer_is_caught(case, alter):
    table, documents = evidence(case)
    alter(documents["answer"])
    assert verify(table, **documents)


def test_a_wild_target_excuses_no_narrowing_even_if_the_segments_follow():
    X, y = linear_data(60, 1)
    y[7] = 9999999.0
    model, question = (
        fit(X, y, loss={"kind": "huber", "delta": 1.5}, **PLAIN),
        {"x": [0.3], "detail": "witness"},
    )
    answer = model.predict(PredictRequest(**question)).model_dump()
    assert verify(from_arrays(X, y), model.describe(), question, answer) == []
    certificate, inner_end = answer["certificate"], answer["certificate"]["inner"][-1]["upper"]
    end = inner_end - 1e-3
    for span in (answer, answer["intervals"][-1], certificate["inner"][-1]):
        span["upper"] = end
    for segment in certificate["path"]["segments"]:
        segment["verdict"] = (
            "outside"
            if segment["lower"] is not None and segment["lower"] >= inner_end
            else segment["verdict"]
        )
        segment.update({side: end for side in ("lower", "upper") if segment[side] == inner_end})
    assert any(
        "do not rule out" in fault for fault in verify(from_arrays(X, y), model.describe(), question, answer)
    )


@pytest.mark.parametrize("keeps_knots", [True, False])
def test_a_whole_line_answer_is_judged_for_its_prediction_and_its_set(keeps_knots):
    table, documents = evidence("whole_line")
    answer = documents["answer"]
    if not keeps_knots:
        knots(answer).clear()
    assert verify(table, **documents) == []
    assert verify(table, **documents | {"answer": answer | {"prediction": answer["prediction"] + 0.01}})
    for span in (answer, answer["intervals"][0], answer["certificate"]["inner"][0]):
        span["upper"] = 1e9
    answer["certificate"]["path"]["segments"][0]["upper"] = 1e9
    assert "whole line" in verify(table, **documents)[0]


def test_an_unproven_answer_is_judged_for_what_its_knots_give():
    table, documents = evidence("unproven")
    answer = documents["answer"]
    assert answer["certificate"]["encloses"] == "unproven"
    claiming = answer | {"certificate": answer["certificate"] | {"encloses": "searched"}}
    assert any("claims a proof" in fault for fault in verify(table, **documents | {"answer": claiming}))
    answer["upper"] = answer["intervals"][-1]["upper"] = answer["upper"] - 1
    answer["certificate"]["slack"] -= 1
    assert "do not rule out" in verify(table, **documents)[0]


def test_a_gap_that_overflows_is_stated_as_the_largest_float(monkeypatch):
    monkeypatch.setattr("conformald.conformal.proof.cells.chord_excess", lambda *_: math.inf)
    model, question = fit_table(TABLE), PredictRequest(x=QUERY, detail="witness")
    answer = model.predict(question)
    assert answer.certificate.max_gap == sys.float_info.max
    assert verify(TABLE, model.describe(), question, answer) == []


def test_an_unmet_epsilon_needs_its_warning():
    table, documents = evidence("grid")
    documents["question"]["epsilon"] = 1e-9
    assert "epsilon" in verify(table, **documents)[0]
    documents["answer"]["certificate"]["epsilon"] = 1e-9
    assert "no warning" in verify(table, **documents)[0]
    documents["answer"]["warnings"].append({"code": "epsilon_not_met", "message": ""})
    assert verify(table, **documents) == []


@pytest.mark.parametrize("settings", [{}, {"preset": "auto"}], ids=str)
def test_a_chosen_holdout_is_caught_though_the_proof_holds_for_it(settings, monkeypatch):
    worst = np.argsort(-np.abs(TABLE.target - TABLE.target.mean()))
    with monkeypatch.context() as patch:
        patch.setattr("conformald.modeling.fitting.draw_order", lambda *_: worst)
        model = fit_table(TABLE, **settings)
    question = PredictRequest(x=QUERY, detail="witness")
    assert "seed draws" in verify(TABLE, model.describe(), question, model.predict(question))[0]


def test_scales_from_ranked_rows_are_caught_though_the_proof_holds_for_them(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            "conformald.modeling.fitting.chosen_scaling",
            lambda *given: chosen_scaling(*given[:-1], np.arange(60)),
        )
        model = fit_table(TABLE)
    question = PredictRequest(x=QUERY, detail="witness")
    assert "holdout gives" in verify(TABLE, model.describe(), question, model.predict(question))[0]


@pytest.mark.parametrize("standardize", [True, False])
def test_tuning_on_all_rows_cannot_claim_the_exact_guarantee(standardize):
    model, question = (
        fit_table(TABLE, tuning="all", standardize=standardize),
        PredictRequest(x=QUERY, detail="witness"),
    )
    for tuning in ("all", "holdout"):
        description = model.describe().model_dump() | {"guarantee": "finite_sample", "tuning": tuning}
        assert verify(TABLE, description, question, model.predict(question))


@each_kind
@pytest.mark.parametrize(
    "change",
    [
        lambda records: records[1:],
        lambda records: records[::-1],
        lambda records: [{**records[0], "price": 1.0}, *records[1:]],
        lambda records: [{**record, "colour": "pink"} for record in records[:9]] + records[9:],
    ],
    ids=["shorter", "reversed", "target", "category"],
)
def test_other_data_do_not_verify(case, change):
    try:
        assert verify(from_records(change(RECORDS), "price"), **evidence(case)[1])
    except InvalidInput as refusal:
        assert refusal.code == "invalid_description"


@pytest.mark.parametrize("detail", ["summary", "path"])
def test_an_answer_without_a_witness_is_refused(detail):
    model, question = fit_table(TABLE), PredictRequest(x=QUERY, detail=detail)
    with pytest.raises(InvalidInput, match="detail: witness"):
        verify(TABLE, model.describe(), question, model.predict(question))


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("loss", {"kind": "huber"}),
        ("loss", {"kind": "power"}),
        ("loss", {"gamma": 1.0}),
        ("penalty", {"strength": -1.0}),
        ("penalty", {"kind": "slope", "l2": 0.0}),
        ("penalty", {"kind": "group_lasso", "groups": [[0]], "l2": 0.0}),
    ],
)
def test_a_description_of_no_model_is_refused(part, change):
    table, documents = evidence("default")
    documents["description"][part] |= change
    with pytest.raises(InvalidInput, match="not of a fitted model"):
        verify(table, **documents)
