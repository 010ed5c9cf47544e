"""Reading the documents of a witness, and checking each set in them."""

import json
from collections import defaultdict
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from conformald.cli.witness import ANSWER, MODEL, QUESTION
from conformald.client.files import on_disk
from conformald.errors import InvalidInput
from conformald.modeling import (
    BatchAnswer,
    BatchRequest,
    ModelDescription,
    Prediction,
    PredictRequest,
    verify,
)
from conformald.tables import ReadOptions, read_file

Document = TypeVar("Document", bound=BaseModel)


def audit(
    data: Path, options: ReadOptions, directory: Path, advance: Callable[[int, int], None]
) -> tuple[int, list[str]]:
    """How many sets there are, and what is wrong with them."""
    description = _read(directory / MODEL, ModelDescription)
    pairs = _pairs(directory / QUESTION, directory / ANSWER)
    with on_disk(data) as file:
        table = read_file(file, description.target, options)
    places: dict[str, list[str]] = defaultdict(list)
    for done, (row, question, answer) in enumerate(pairs, start=1):
        for fault in verify(table, description, question, answer):
            places[fault].append(f"Row {row + 1}, alpha {question.alpha}")
        advance(done, len(pairs))
    return len(pairs), [
        f"{first}{f' (and {len(rest):,} more)' if rest else ''}: {fault}"
        for fault, (first, *rest) in places.items()
    ]


def _pairs(question_path: Path, answer_path: Path) -> list[tuple[int, PredictRequest, Prediction]]:
    """Each set with its row and its own question, from the bodies of either `predict` or `predict-batch`."""
    if "rows" not in _load(question_path):
        return [(0, _read(question_path, PredictRequest), _read(answer_path, Prediction))]
    question, answer = _read(question_path, BatchRequest), _read(answer_path, BatchAnswer)
    asked = list(product(range(len(question.rows)), question.alphas))
    found = [(result.row, result.model, result.version) for result in answer.results]
    if found != [(row, answer.model, answer.version) for row, _ in asked]:
        raise InvalidInput(
            "invalid_document",
            f"{ANSWER} does not have one result of its model for each row and alpha of {QUESTION}, in order.",
        )
    shared = question.model_dump(exclude={"rows", "alphas"})
    return [
        (row, PredictRequest(x=question.rows[row], alpha=alpha, **shared), result)
        for (row, alpha), result in zip(asked, answer.results, strict=True)
    ]


def _read(path: Path, kind: type[Document]) -> Document:
    try:
        return kind.model_validate(_load(path))
    except ValidationError as error:
        fault = error.errors()[0]
        raise _unreadable(path, f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None


def _load(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise _unreadable(path, f"it is not JSON ({error})") from None
    if not isinstance(document, dict):
        raise _unreadable(path, "it is not a JSON object")
    return document


def _unreadable(path: Path, reason: str) -> InvalidInput:
    remedy = "`conformald predict --witness DIRECTORY` writes these files."
    return InvalidInput("invalid_document", f"{str(path)!r} cannot be used: {reason}. {remedy}")
