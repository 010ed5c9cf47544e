"""Single predictions that wait for the same model share one trip to a worker.

A trip costs far more than a quick set does. It is only ever a shortcut: a prediction that its trip does
not answer, for whatever reason, goes on alone with its own deadline, retry and error.
"""

import asyncio
import math
from functools import partial
from typing import NamedTuple

from conformald.service.jobs import Job
from conformald.service.parsing import Body
from conformald.service.pool import Pool
from conformald.service.store import Entry
from conformald.service.tasks.predictions import Trip, predict_together
from conformald.service.tasks.results import Answered

_TRIP_SECONDS = 0.005  # of work that one trip is filled with
_MOST_SEATS = 64
_LARGEST_BODY = 16 << 10
_HOLD_SECONDS = 0.005  # the longest that predictions wait for the trip before theirs
_PATIENCE_SECONDS = 0.25  # for a worker that has started a trip


class _Rider(NamedTuple):
    body: bytes
    deadline: float
    answer: asyncio.Future[Answered | None]


class Shuttle:
    """The trips of one model. A prediction that finds none under way leaves at once."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._loop = asyncio.get_running_loop()
        self._seats = 0  # from the time that the latest predictions took
        self._model: Entry | None = None
        self._waiting: list[_Rider] = []
        self._hold: asyncio.TimerHandle | None = None
        self._hold_ends = 0.0

    async def predict(self, job: Job[tuple[Answered, float]], deadline: float) -> Answered:
        """Answer a job of `predict_alone`."""
        if (ride := self._board(job.source, job.body, deadline)) and (answered := await ride):
            return answered
        hold = None if self._hold else self._start_hold()
        try:
            answered, seconds = await self._pool.run(job, deadline)
            self._seats = _seats(seconds)
        finally:
            self._end_hold(hold)
        return answered

    def _board(
        self, model: Entry | None, body: Body, deadline: float
    ) -> asyncio.Future[Answered | None] | None:
        if not self._hold or self._seats < 2 or not isinstance(body, bytes) or len(body) > _LARGEST_BODY:
            return None
        if self._waiting and model is not self._model:
            self._depart()
        self._model = model
        rider = _Rider(body, deadline, self._loop.create_future())
        self._waiting.append(rider)
        if not self._hold or len(self._waiting) >= self._seats or deadline < self._hold_ends:
            self._depart()
        return rider.answer

    def _start_hold(self) -> asyncio.TimerHandle:
        self._hold_ends = self._loop.time() + _HOLD_SECONDS
        self._hold = self._loop.call_at(self._hold_ends, self._depart)
        return self._hold

    def _end_hold(self, hold: asyncio.TimerHandle | None) -> None:
        if hold and hold is self._hold:
            self._depart()

    def _depart(self) -> None:
        if self._hold:
            self._hold.cancel()
        riders = [rider for rider in self._waiting if not rider.answer.done()]
        self._hold, self._waiting = None, []
        if riders:
            self._pool.metrics.shared_predictions.observe(len(riders))
            job: Job[Trip] = Job(
                partial(predict_together, bodies=[rider.body for rider in riders]), b"", self._model
            )
            deadline = min(rider.deadline for rider in riders)
            self._pool.attempt(
                job, deadline, _PATIENCE_SECONDS, partial(self._arrive, riders, self._start_hold())
            )

    def _arrive(self, riders: list[_Rider], hold: asyncio.TimerHandle, trip: Trip | None) -> None:
        if trip and trip.seconds_each:
            self._seats = _seats(trip.seconds_each)
        self._end_hold(hold)
        for position, rider in enumerate(riders):
            if not rider.answer.done():
                rider.answer.set_result(trip.answer(position) if trip else None)


def _seats(seconds_each: float) -> int:
    return math.floor(_TRIP_SECONDS / max(seconds_each, _TRIP_SECONDS / _MOST_SEATS))
