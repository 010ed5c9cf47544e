"""The directory of documents that `predict --witness` writes and `verify` reads."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from conformald.cli import terminal
from conformald.errors import ConformaldError

if TYPE_CHECKING:
    from conformald.client import BatchAnswer, ModelDescription

MODEL, QUESTION, ANSWER = "model.json", "question.json", "answer.json"


def write_witness(
    directory: Path, model: "ModelDescription", question: dict[str, Any], answer: "BatchAnswer"
) -> None:
    if answer.version != model.version:
        raise ConformaldError("model_changed", f"The model {model.name!r} has just changed. Ask again.")
    directory.mkdir(parents=True, exist_ok=True)
    for name, document in ((MODEL, model), (QUESTION, question), (ANSWER, answer)):
        (directory / name).write_text(terminal.as_json(document))
