"""Long work says how far it has come, to whoever listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Step(NamedTuple):
    stage: str
    fraction: float | None


_listener: ContextVar[Callable[[Step], None] | None] = ContextVar("listener", default=None)


def report(stage: str, fraction: float | None = None) -> None:
    """`stage` is a few words for a person, and `fraction` the share of that stage that is done."""
    if listener := _listener.get():
        listener(Step(stage, fraction))


@contextmanager
def reporting_to(listener: Callable[[Step], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
