"""Cooperative cancellation: long loops call `checkpoint`, and whoever runs them decides when to stop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_check: ContextVar[Callable[[], None] | None] = ContextVar("check", default=None)


def checkpoint() -> None:
    """Run the current check, which raises `Interrupted` if the work is no longer wanted."""
    check = _check.get()
    if check is not None:
        check()


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """Have every `checkpoint` inside the block call `check`."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)
