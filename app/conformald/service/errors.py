"""What can go wrong between a request and its answer, beyond the input itself."""

from collections.abc import Sequence

from conformald.errors import ConformaldError, Interrupted, InvalidInput


class InvalidBody(InvalidInput):
    """The body is not JSON, or does not match its schema. `problems` pairs each place with its fault."""

    def __init__(self, code: str, detail: str, problems: Sequence[tuple[str, str]] = ()) -> None:
        super().__init__(code, detail)
        self.problems = list(problems)


class NotFound(ConformaldError):
    """No dataset or model has that name."""


class Forbidden(ConformaldError):
    """The caller may not see what it asked for."""


class _Temporary(ConformaldError):
    """Nothing was done, and the same request may succeed after `retry_after` seconds."""

    def __init__(self, code: str, detail: str, retry_after: int = 1) -> None:
        super().__init__(code, detail)
        self.retry_after = retry_after


class Busy(_Temporary):
    """The queue is full."""


class Unavailable(_Temporary):
    """No worker can serve, or the store does not answer."""


class DeadlineExceeded(Interrupted):
    """The work was stopped at its deadline."""


class StorageFull(ConformaldError):
    """The disk has no room for this request. Nothing stored earlier is affected."""


class Damaged(ConformaldError):
    """A file of the named dataset or model is missing, or differs from what was written."""


class StoreUnusable(ConformaldError):
    """The data directory cannot be opened as a store of this version."""


class WorkerFailure(ConformaldError):
    """A worker met an error that no input should cause."""
