"""A batch of any size, as requests that the service accepts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from conformald.client.connection import Connection, Parsed, Progress, route
from conformald.client.errors import ServiceError
from conformald.client.messages import rename_rows
from conformald.client.results import BatchAnswer, RowLabels
from conformald.errors import ConformaldError, InvalidInput

_MOST_CELLS = 500_000  # some 10 MB of JSON


class Versioned(Protocol):
    @property
    def model(self) -> str: ...

    @property
    def version(self) -> int: ...


Part = TypeVar("Part", bound=Versioned)


def asker(
    connection: Connection, model: str, action: str, answer: type[Parsed], question: Mapping[str, Any]
) -> Callable[[Any], Parsed]:
    """What puts `question` to the model about some rows."""
    path = route("models", model, action)
    return lambda rows: connection.call("POST", path, answer, {"rows": rows, **question})


def in_parts(
    ask: Callable[[Any], Part],
    rows: Sequence[Any] | NDArray[Any],
    batch_size: int,
    progress: Progress | None,
    *,
    done: int = 0,
    version: int | None = None,
) -> Iterator[tuple[int, Part]]:
    """Each part's first row and answer, all of one version. A part that is past a limit is halved.

    If the first rows are `done` already, the rest must come from the same `version`.
    """
    if batch_size < 1:
        raise InvalidInput("invalid_option", "batch_size must be at least 1.")
    width = len(rows[0]) if len(rows) and isinstance(rows[0], Sized) else 1
    size = max(1, min(batch_size, _MOST_CELLS // max(width, 1)))
    while version is None or done < len(rows):
        part = rows[done : done + size]
        try:
            with counted_from(done):
                answer = ask(part)
        except ServiceError as error:
            if len(part) > 1 and (error.status == 413 or error.code == "limit_exceeded"):
                size = len(part) // 2
                continue
            raise
        version = same_version(answer, version)
        yield done, answer
        done += len(part)
        if progress:
            progress(done, len(rows))


def same_version(answer: Versioned, version: int | None) -> int:
    """The answer's version, which must be `version` if that is known."""
    if version not in (None, answer.version):
        raise ConformaldError(
            "model_changed",
            f"The model {answer.model!r} went from version {version} to {answer.version} in the middle of "
            "the batch. Ask again, with a larger batch_size if it changes often.",
        )
    return answer.version


@contextmanager
def counted_from(first_row: int) -> Iterator[None]:
    """Have a refusal of a part name its rows by their place in the whole."""
    try:
        yield
    except ServiceError as error:
        raise ServiceError(
            error.code, _moved(error.detail, first_row), error.status, error.request_id
        ) from None


def renumbered(part: BatchAnswer, first_row: int) -> BatchAnswer:
    for result in part.results if first_row else ():
        result.row += first_row
        for warning in result.warnings:
            warning.message = _moved(warning.message, first_row)
    return part


def joined_results(parts: Iterable[tuple[int, BatchAnswer]], index: Any) -> BatchAnswer:
    """What one request for all of the rows would answer."""
    whole, *rest = (renumbered(part, first_row) for first_row, part in parts)
    whole.results += [result for part in rest for result in part.results]
    whole._labels = RowLabels(index)
    return whole


def _moved(message: str, first_row: int) -> str:
    return rename_rows(message, lambda row: f"rows[{first_row + row}]")
