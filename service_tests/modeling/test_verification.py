"""An honest answer verifies without solving, and an altered one does not."""

import pytest

from conformald.errors import InvalidInput
from conformald.modeling import (
    Model,
    ModelDescription,
    ObservationsRequest,
    Prediction,
    PredictRequest,
    verify,
)
from conformald.tables import from_records
from service_tests.modeling.helpers import PLAIN, fit_table, houses

*RECORDS, QUERY = houses(61)
TABLE = from_records(RECORDS, "price")
CASES = {
    "default": ({}, {}),
    "nothing_learnt": (PLAIN, {"x": {**QUERY, "area": None}}),
    "lasso_upper": ({"penalty": {"kind": "lasso"}}, {"side": "upper"}),
    "huber_bounds": ({"loss": {"kind": "huber"}}, {"bounds": {"lower": 300}}),
    "gradient": ({"loss": {"kind": "linex"}, "score": "gradient"}, {}),
    "absolute": ({"loss": {"kind": "absolute"}}, {}),
    "grid": ({"loss": {"kind": "logcosh"}}, {"method": "grid", "epsilon": 1.0}),
    "log": ({"target_transform": "log"}, {}),
    "log_bounds": ({"target_transform": "log"}, {"side": "upper", "bounds": {"lower": 100}}),
    "groups": ({"group_by": "region"}, {"alpha": 0.2}),
    "unseen": ({}, {"x": {**QUERY, "colour": "aqua"}}),
    "out_of_range": ({}, {"x": {**QUERY, "pool": 300}}),
    "total_variation": (
        {"penalty": {"kind": "total_variation", "l2": 1.0}},
        {"x": {**QUERY, "colour": "aqua"}},
    ),
}


def documents(settings, options):
    """The description, question and answer as their JSON gives them back."""
    model = fit_table(TABLE, **settings)
    question = PredictRequest(**{"x": QUERY, "detail": "witness", **options})
    description = ModelDescription.model_validate_json(model.describe().model_dump_json())
    return description, question, Prediction.model_validate_json(model.predict(question).model_dump_json())


@pytest.mark.parametrize(("settings", "options"), CASES.values(), ids=CASES)
def test_an_honest_answer_verifies_without_solving(settings, options, monkeypatch):
    evidence = documents(settings, options)
    monkeypatch.setattr("conformald.modeling.fitted.solve", None)
    assert verify(TABLE, *evidence) == []


def move_upper_end(answer):
    """Shorten the set, and keep every field that follows from it in step."""
    cut = 0.05 * (answer.upper - answer.lower)
    answer.upper -= cut
    answer.intervals[-1].upper = answer.upper
    answer.certificate.inner[-1].upper -= cut


def widen_inner(answer):
    growth = 0.05 * (answer.upper - answer.lower)
    answer.upper += growth
    answer.intervals[-1].upper = answer.upper
    answer.certificate.inner[-1].upper += growth


def alter_dual(answer):
    dual = answer.certificate.path.knots[0].dual
    dual[0], dual[1] = dual[0] + 1, dual[1] - 1


def alter_coef(answer):
    answer.certificate.path.knots[-1].coef[0] += 1


ALTERATIONS = {
    "interval": move_upper_end,
    "inner": widen_inner,
    "dual": alter_dual,
    "coef": alter_coef,
    "short_dual": lambda answer: answer.certificate.path.knots[0].dual.pop(),
    "no_knots": lambda answer: answer.certificate.path.knots.clear(),
    "knot_gap_raised": lambda answer: setattr(answer.certificate.path.knots[0], "gap", 5.0),
    "max_gap": lambda answer: setattr(answer.certificate, "max_gap", -1.0),
    "verdict": lambda answer: setattr(answer.certificate.path.segments[0], "verdict", "inside"),
    "hull": lambda answer: setattr(answer, "lower", answer.lower + 1),
    "slack": lambda answer: setattr(answer.certificate, "slack", -1.0),
    "prediction": lambda answer: setattr(answer, "prediction", answer.prediction + 0.01),
    "alpha": lambda answer: setattr(answer, "alpha", 0.05),
    "version": lambda answer: setattr(answer, "version", 2),
}


@pytest.fixture(scope="module", params=["default", "log", "huber"])
def evidence(request):
    return documents(*CASES.get(request.param, ({"loss": {"kind": "huber"}}, {})))


@pytest.mark.parametrize("alter", ALTERATIONS.values(), ids=ALTERATIONS)
def test_an_altered_answer_is_caught(evidence, alter):
    description, question, answer = evidence
    answer = answer.model_copy(deep=True)
    alter(answer)
    assert verify(TABLE, description, question, answer)


def test_understated_gaps_are_caught():
    description, question, answer = documents(*CASES["grid"])
    answer.certificate.max_gap /= 100
    assert verify(TABLE, description, question, answer)


@pytest.mark.parametrize(
    "records",
    [
        RECORDS[1:],
        RECORDS[::-1],
        [{**RECORDS[0], "price": 1.0}, *RECORDS[1:]],
        [{**RECORDS[0], "colour": "aqua"}, *RECORDS[1:]],
    ],
    ids=["shorter", "reversed", "target", "category"],
)
def test_other_data_do_not_verify(evidence, records):
    assert verify(from_records(records, "price"), *evidence)


def test_an_answer_to_another_question_does_not_verify(evidence):
    description, question, answer = evidence
    assert verify(TABLE, description, question.model_copy(update={"x": {**QUERY, "area": 60.0}}), answer)
    assert verify(TABLE, description, question.model_copy(update={"side": "upper"}), answer)


def test_observed_rows_go_after_the_data():
    new = [{**record, "colour": "aqua"} for record in houses(3, seed=9)]
    state, _ = fit_table(TABLE).observe(ObservationsRequest(records=new))
    model, question = Model(state, "model", 2), PredictRequest(x=QUERY, detail="witness")
    assert (
        verify(from_records(RECORDS + new, "price"), model.describe(), question, model.predict(question))
        == []
    )


@pytest.mark.parametrize("detail", ["summary", "path"])
def test_an_answer_without_a_witness_is_refused(detail):
    with pytest.raises(InvalidInput, match="detail: witness"):
        verify(TABLE, *documents({}, {"detail": detail}))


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
    description, question, answer = documents({}, {})
    setattr(description, part, getattr(description, part).model_copy(update=change))
    with pytest.raises(InvalidInput, match="not of a fitted model"):
        verify(TABLE, description, question, answer)
