"""`conformald verify` accepts what the service proved, and nothing else."""

import json
from pathlib import Path

import pytest

ROWS = "area,sold,plan\n74.5,2024-03-04,loft\n,2024-05-06,barn\n"
X = {"area": 74.5, "sold": "2024-03-04", "plan": "loft"}


@pytest.fixture
def proof(run, model):
    Path("rows.csv").write_text(ROWS)
    assert run("predict", model, "rows.csv", "--alpha", 0.1, "--alpha", 0.3, "--witness", "proof").status == 0
    return Path("proof")


def alter(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def shorten(result):
    """Cut the set, and keep every field that follows from it consistent."""
    for span in (result, result["intervals"][-1], result["certificate"]["inner"][-1]):
        span["upper"] -= 1


def bend_dual(result):
    dual = result["certificate"]["path"]["knots"][0]["dual"]
    dual[0], dual[1] = dual[0] + 1, dual[1] - 1


def hide_gaps(result):
    for knot in result["certificate"]["path"]["knots"]:
        knot["gap"] = 0.0


def hide_max_gap(result):
    result["certificate"]["max_gap"] = 0.0


def move_prediction(result):
    result["prediction"] += 1


def test_a_true_answer_is_verified_with_no_server(run, houses, proof, monkeypatch):
    monkeypatch.setenv("CONFORMALD_URL", "ftp://localhost")
    assert run("verify", houses, proof, "--json").json == {"verified": True, "n_sets": 4, "faults": []}
    assert run("verify", houses, proof).out.startswith("Verified")


@pytest.mark.parametrize("change", [shorten, bend_dual, hide_gaps, hide_max_gap, move_prediction])
def test_an_altered_answer_fails(run, houses, proof, change):
    alter(proof / "answer.json", lambda answer: change(answer["results"][1]))
    outcome = run("verify", houses, proof)
    assert "not proven" in outcome.error
    assert outcome.out.startswith("Row 1, alpha 0.3: ")


def test_other_data_and_another_question_fail(run, houses, proof):
    Path("other.csv").write_text(houses.read_text().replace(",loft,", ",loft,1", 1))
    outcome = run("verify", "other.csv", proof, "--json")
    assert (outcome.status, json.loads(outcome.out)["verified"]) == (1, False)
    alter(proof / "question.json", lambda question: question["rows"][0].update(area=80))
    assert "not proven" in run("verify", houses, proof).error


def test_the_bodies_of_a_single_http_request_will_do(run, server, houses, name):
    run("fit", houses, "--target", "price", "--name", name, "--loss", "logcosh", "--target-transform", "log")
    question = {"x": X, "detail": "witness", "side": "upper"}
    Path("model.json").write_text(run("show", "model", name, "--json").out, "utf-16")
    Path("question.json").write_text(json.dumps(question))
    Path("answer.json").write_bytes(server.http.post(f"/v1/models/{name}/predict", json=question).content)
    assert run("verify", houses, ".", "--json").json["n_sets"] == 1


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("answer.json", lambda answer: answer["results"].clear(), "one result"),
        ("answer.json", lambda answer: answer["results"].reverse(), "in order"),
        ("answer.json", lambda answer: answer["results"][0]["certificate"].update(path=None), "no witness"),
        ("answer.json", lambda answer: answer["results"][0].update(upper=float("nan")), "results.0.upper"),
        ("model.json", lambda model: model.pop("design"), "design"),
        ("model.json", lambda model: model["loss"].update(kind="huber"), "lacks a parameter"),
        ("model.json", lambda model: model["loss"].update(kind="power", q=0.5), "loss.q"),
    ],
)
def test_an_unusable_document_is_named(run, houses, proof, file, change, message):
    alter(proof / file, change)
    assert message in run("verify", houses, proof).error


def test_a_file_that_is_cut_short_or_absent_is_named(run, houses, proof):
    (proof / "answer.json").write_text('{"results": [')
    assert "not JSON" in run("verify", houses, proof).error
    assert "model.json" in run("verify", houses, "absent").error
