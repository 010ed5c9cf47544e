"""Proofs that were saved with the release verify, by the command and by the manual's program of that time."""

import json
from pathlib import Path

import pytest

from conformald.cli import main
from conformald.modeling import ModelDescription, Prediction, PredictRequest, verify
from conformald.tables import read_file

PROOFS = Path(__file__).parent / "7749c2c" / "proofs"
each_proof = pytest.mark.parametrize("name", sorted(folder.name for folder in PROOFS.iterdir()))


@each_proof
def test_the_command_verifies_a_saved_proof(name, capsys):
    with pytest.raises(SystemExit):
        main(["verify", str(PROOFS / name / "data.csv"), str(PROOFS / name), "--json"])
    assert json.loads(capsys.readouterr().out)["faults"] == []


@each_proof
def test_python_verifies_a_saved_proof_unless_it_is_narrowed(name):
    folder = PROOFS / name
    description = ModelDescription.model_validate_json((folder / "model.json").read_text())
    table = read_file(folder / "data.csv", description.target)
    asked = json.loads((folder / "question.json").read_text())
    result = json.loads((folder / "answer.json").read_text())["results"][-1]
    row = asked.pop("rows")[result.pop("row")]
    asked.pop("alphas", None)
    question = PredictRequest.model_validate_json(json.dumps(asked | {"x": row, "alpha": result["alpha"]}))
    answer = Prediction.model_validate_json(json.dumps(result))
    assert verify(table, description, question, answer) == []

    cut = (answer.upper - answer.prediction) / 2
    for span in (answer, answer.intervals[-1], *answer.certificate.inner[-1:]):
        span.upper -= cut
    assert verify(table, description, question, answer)
