"""Reading the documents of a witness, and checking each set in them."""

import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from conformald.cli.witness import ANSWER, MODEL, QUESTION
from conformald.client.files import on_disk
from conformald.errors import InvalidInput
from conformald.modeling.verification import AskedSets, Verifier, read_document
from conformald.schemas.answers import Prediction
from conformald.schemas.description import ModelDescription
from conformald.tables import ReadOptions, read_file

_OPENING, _CLOSING = b'"results":[', b"]}"
_LONGEST_OPENING = 4096


class Audit(NamedTuple):
    n_sets: int
    n_unproven: int
    faults: list[str]


def audit(data: Path, options: ReadOptions, directory: Path, advance: Callable[[int, int], None]) -> Audit:
    description = read_document(_load(directory / MODEL), ModelDescription, MODEL)
    asked = AskedSets(_load(directory / QUESTION))
    with (directory / ANSWER).open("rb") as file:
        header, results = _answer(file, directory / ANSWER)
        with on_disk(data) as on_file:
            verifier = Verifier(read_file(on_file, description.target, options), description)

        def counted() -> Iterator[Any]:
            for done, result in enumerate(results, start=1):
                yield result
                advance(done, len(asked))

        if asked.is_batch:
            faults = verifier.batch_faults(asked, header, counted())
        else:
            (alpha,), answer = asked.alphas, read_document(header, Prediction, ANSWER)
            faults = [f"Row 1, alpha {alpha}: {f}" for f in verifier.faults(asked.question(0, alpha), answer)]
    return Audit(len(asked), verifier.n_unproven, faults)


def _answer(file: IO[bytes], path: Path) -> tuple[dict[str, Any], Iterable[Any]]:
    """The answer and its results. `predict --witness` writes one result a line, which are read one by one."""
    opening = file.readline(_LONGEST_OPENING)
    if opening.endswith(b"\n") and opening.rstrip().endswith(_OPENING):
        return _parse(opening + _CLOSING, path), _lines(file, path)
    answer = _parse(opening + file.read(), path)
    results = answer.get("results")
    return answer, results if isinstance(results, list) else ()


def _lines(file: IO[bytes], path: Path) -> Iterator[Any]:
    for line in file:
        # Anything more could be what another reader takes for the results.
        if line.strip() == _CLOSING and not file.read(_LONGEST_OPENING).strip() and not file.read(1):
            return
        yield _parse(line.rstrip().removesuffix(b","), path)
    raise _unreadable(path, "it is not JSON (it is cut short)")


def _load(path: Path) -> dict[str, Any]:
    return _parse(path.read_bytes(), path)


def _parse(text: bytes, path: Path) -> dict[str, Any]:
    try:
        document = json.loads(text, object_pairs_hook=_each_key_once)
    except (ValueError, RecursionError) as error:
        raise _unreadable(path, f"it is not JSON ({error})") from None
    if not isinstance(document, dict):
        raise _unreadable(path, "it is not a JSON object")
    return document


def _each_key_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Readers differ on which of two values counts, so the one checked might not be the one used."""
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("an object has a key twice")
    return fields


def _unreadable(path: Path, reason: str) -> InvalidInput:
    remedy = "`conformald predict --witness DIRECTORY` writes these files."
    return InvalidInput("invalid_document", f"{str(path)!r} cannot be used: {reason}. {remedy}")
