"""A job on its way through the pool."""

import asyncio
import math
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from conformald.service.jobs import Job
from conformald.service.pool.worker import Worker

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)  # of the request being served


@dataclass(slots=True, eq=False)
class Ticket:
    job: Job[Any]
    answer: asyncio.Future[Any]
    deadline: float
    may_take_spare: bool
    queued_at: float = math.inf
    worker: Worker | None = None
    has_started: bool = False
    retried: bool = False  # after the death of its worker
    moved: bool = False  # from a suspended worker
    attempt: "Attempt | None" = None
    request: str | None = field(default_factory=request_id.get)


class Attempt:
    """Tells its caller once: the job's result, or None as soon as that is not going to come quickly."""

    def __init__(self, patience: float, done: Callable[[Any], None]) -> None:
        self._patience = patience
        self._done: Callable[[Any], None] | None = done
        self._timer: asyncio.TimerHandle | None = None

    def start(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(self._patience, self.end)

    def end(self, result: Any = None) -> None:
        if self._timer:
            self._timer.cancel()
        if done := self._done:
            self._done = None
            done(result)
