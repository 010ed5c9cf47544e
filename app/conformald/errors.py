"""Errors that a caller can act on. Each has a stable code and a message that names the remedy."""


class ConformaldError(Exception):
    """Base class of every expected failure."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


class InvalidInput(ConformaldError):
    """The request cannot be answered as it stands."""


class LimitExceeded(ConformaldError):
    """The request is past a documented limit, which the message names."""


class Interrupted(ConformaldError):
    """The work was stopped by its deadline or by the caller leaving."""
