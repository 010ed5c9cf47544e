"""A batch of any size, as requests that the service accepts."""

from collections.abc import Callable, Sequence, Sized
from typing import Any

from numpy.typing import NDArray

from conformald.client.cells import plain
from conformald.client.connection import Progress
from conformald.client.errors import ServiceError
from conformald.client.messages import rename_rows
from conformald.client.results import BatchAnswer
from conformald.errors import ConformaldError, InvalidInput

_MOST_CELLS = 500_000  # some 10 MB of JSON


def in_parts(
    ask: Callable[[list[Any]], BatchAnswer],
    rows: Sequence[Any] | NDArray[Any],
    batch_size: int,
    progress: Progress | None,
) -> BatchAnswer:
    """What one request for all of `rows` would answer. A part that is past a limit is halved."""
    if batch_size < 1:
        raise InvalidInput("invalid_option", "batch_size must be at least 1.")
    width = len(rows[0]) if len(rows) and isinstance(rows[0], Sized) else 1
    size = max(1, min(batch_size, _MOST_CELLS // max(width, 1)))
    whole: BatchAnswer | None = None
    done = 0
    while whole is None or done < len(rows):
        part = plain(rows[done : done + size])
        try:
            answer = ask(part)
        except ServiceError as error:
            if len(part) > 1 and (error.status == 413 or error.code == "limit_exceeded"):
                size = len(part) // 2
                continue
            raise ServiceError(
                error.code, _moved(error.detail, done), error.status, error.request_id
            ) from None
        whole = answer if whole is None else _extended(whole, answer, done)
        done += len(part)
        if progress:
            progress(done, len(rows))
    return whole


def _extended(whole: BatchAnswer, part: BatchAnswer, first_row: int) -> BatchAnswer:
    if part.version != whole.version:
        raise ConformaldError(
            "model_changed",
            f"The model {whole.model!r} went from version {whole.version} to {part.version} in the middle of "
            "the batch. Ask again, with a larger batch_size if it changes often.",
        )
    for result in part.results:
        result.row += first_row
        for warning in result.warnings:
            warning.message = _moved(warning.message, first_row)
    whole.results += part.results
    return whole


def _moved(message: str, first_row: int) -> str:
    return rename_rows(message, lambda row: f"rows[{first_row + row}]")
