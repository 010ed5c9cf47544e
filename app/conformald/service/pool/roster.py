"""A pool's workers, and what each is doing."""

import asyncio
from collections.abc import Callable, Iterable
from functools import partial

from conformald.service.metrics import Metrics
from conformald.service.pool.tickets import Ticket
from conformald.service.pool.worker import Worker


class Roster:
    """`on_outage` is called when no worker has been able to serve for `patience` seconds."""

    def __init__(self, metrics: Metrics, patience: float, on_outage: Callable[[], None]) -> None:
        self.tickets: dict[Worker, Ticket | None] = {}  # None while it runs nothing that anyone waits for
        self.idle: list[Worker] = []
        self.suspended: set[Worker] = set()
        self.can_serve = asyncio.Event()
        self._start_timer = partial(asyncio.get_running_loop().call_later, patience, on_outage)
        self._timer = self._start_timer()
        metrics.workers.set_function(lambda: len(self.tickets) - len(self.suspended))
        metrics.workers_suspended.set_function(lambda: len(self.suspended))
        metrics.workers_busy.set_function(lambda: len(self.tickets) - len(self.idle))

    def add(self, worker: Worker) -> None:
        self.tickets[worker] = None
        self._recount()

    def remove(self, worker: Worker) -> Ticket | None:
        if worker in self.idle:
            self.idle.remove(worker)
        self.suspended.discard(worker)
        ticket = self.tickets.pop(worker)
        self._recount()
        return ticket

    def suspend(self, workers: Iterable[Worker]) -> None:
        self.suspended.update(self.tickets.keys() & workers)
        self._recount()

    def resume(self, worker: Worker) -> None:
        self.suspended.discard(worker)
        self._recount()

    def take_idle(self, ticket: Ticket) -> Worker | None:
        """One that has the job's files loaded; else a spare, which leaves the others for long work."""
        revision = ticket.job.source.revision if ticket.job.source else None
        able = [
            worker
            for worker in self.idle
            if (ticket.may_take_spare or not worker.spare) and worker not in self.suspended
        ]
        best = max(able, key=lambda worker: (revision in worker.holds, worker.spare), default=None)
        if best:
            self.idle.remove(best)
        return best

    def clear(self) -> None:
        self._timer.cancel()
        for part in (self.can_serve, self.tickets, self.idle, self.suspended):
            part.clear()

    def _recount(self) -> None:
        if len(self.tickets) > len(self.suspended):
            self._timer.cancel()
            self.can_serve.set()
        elif self.can_serve.is_set():
            self.can_serve.clear()
            self._timer = self._start_timer()
