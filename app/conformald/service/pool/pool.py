"""Who runs what, and when: admission, the queue, deadlines, cancellation and the one retry."""

import asyncio
import copy
import logging
import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from conformald.errors import ConformaldError, Interrupted
from conformald.schemas.progress import Progress
from conformald.service.errors import Busy, DeadlineExceeded, Unavailable, WorkerFailure
from conformald.service.jobs import Job, NotBrief, forget
from conformald.service.metrics import Metrics
from conformald.service.pool.roster import Roster
from conformald.service.pool.tickets import Attempt, Ticket
from conformald.service.pool.worker import Worker
from conformald.service.settings import ServiceSettings
from conformald.service.store import Entry

T = TypeVar("T")

log = logging.getLogger("conformald.service")

# Workers tend to die together. The pause lets their deaths be seen, so the one retry goes to a live one.
_RETRY_PAUSE = 0.1


def deadline_exceeded() -> DeadlineExceeded:
    return DeadlineExceeded(
        "deadline_exceeded",
        "The request was stopped at its deadline. Ask for less at once or for a coarser epsilon, "
        "or raise predict_timeout or job_timeout.",
    )


def _no_worker() -> Unavailable:
    return Unavailable(
        "no_worker", "No worker is available. Try again shortly; the server's log says why.", 5
    )


class Pool:
    """Jobs start in order of arrival, except that brief ones overtake on spare workers.

    Deadlines are times on the event loop's clock. `is_needed` says which entries workers should keep,
    and `successor` which has taken another's name.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        metrics: Metrics,
        is_needed: Callable[[Entry], bool],
        successor: Callable[[Entry], Entry | None] = lambda entry: None,
    ) -> None:
        self.metrics = metrics
        self._settings = settings
        self._is_needed = is_needed
        self._successor = successor
        self._loop = asyncio.get_running_loop()
        self._roster = Roster(metrics, settings.worker_wait, lambda: self._give_up(_no_worker()))
        self._workers = self._roster.tickets
        self._untidy: defaultdict[Worker, set[int]] = defaultdict(set)  # revisions that may have gone
        self._brief: deque[Ticket] = deque()
        self._long: deque[Ticket] = deque()
        self._admitted = {True: 0, False: 0}
        self._outage: ConformaldError | None = None
        metrics.queue_depth.set_function(lambda: len(self._brief) + len(self._long))

    @property
    def ready(self) -> bool:
        return self._roster.can_serve.is_set()

    @property
    def width(self) -> int:
        """How many long jobs can run at once."""
        return sum(not worker.spare for worker in self._workers.keys() - self._roster.suspended)

    async def wait_ready(self) -> None:
        await self._roster.can_serve.wait()

    def progress(self, request: str) -> Progress:
        for worker, ticket in self._workers.items():
            if ticket and ticket.request == request:
                stage, fraction = worker.step or (None, None)
                return Progress(state="running", stage=stage, fraction=fraction)
        is_queued = any(ticket.request == request for ticket in (*self._brief, *self._long))
        return Progress(state="queued" if is_queued else "none", stage=None, fraction=None)

    @contextmanager
    def admitted(self, *, prediction: bool) -> Iterator[float]:
        """Hold a place for one request, however many jobs it takes. Gives its deadline."""
        settings = self._settings
        if self._admitted[prediction] >= settings.queue_size + max(1, len(self._workers)):
            self.metrics.refused.labels("queue_full").inc()
            raise Busy(
                "queue_full",
                f"The queue is at its limit queue_size of {settings.queue_size:,}. Try again shortly.",
            )
        self._admitted[prediction] += 1
        try:
            yield self._loop.time() + (settings.predict_timeout if prediction else settings.job_timeout)
        finally:
            self._admitted[prediction] -= 1

    async def run(self, job: Job[T], deadline: float) -> T:
        """Cancelling the caller withdraws the job, or stops it if it has started."""
        ticket = Ticket(job, self._loop.create_future(), deadline, job.brief)
        self._submit(ticket)
        timer = self._loop.call_at(deadline, self._expire, ticket)
        try:
            result: T = await ticket.answer
        except BaseException:
            self._withdraw(ticket)
            raise
        finally:
            timer.cancel()
        return result

    def attempt(
        self, job: Job[T], deadline: float, patience: float, done: Callable[[T | None], None]
    ) -> None:
        """One try at a brief job. It gives None if it fails, or runs for more than `patience` seconds."""
        ticket = Ticket(job, self._loop.create_future(), deadline, True, attempt=Attempt(patience, done))
        timer = self._loop.call_at(deadline, self._withdraw, ticket)
        ticket.answer.add_done_callback(lambda _: timer.cancel())
        self._submit(ticket)

    def add(self, worker: Worker) -> None:
        self._roster.add(worker)
        self._outage = None
        self._release(worker)

    def suspend(self, workers: Sequence[Worker], *, move_long: bool) -> None:
        """They do not respond. They get no jobs, and theirs go to other workers, if there are any.

        A job moves only once, as it may be the job itself that keeps workers from responding.
        """
        self._roster.suspend(workers)
        for worker in workers:
            ticket = self._workers.get(worker)
            if ticket and self.ready and not ticket.moved and (ticket.job.brief or move_long):
                worker.stop()
                self._workers[worker] = ticket.worker = None
                ticket.moved = True
                self._submit(ticket)

    def resume(self, worker: Worker) -> None:
        self._roster.resume(worker)
        self._outage = None
        if worker in self._roster.idle:
            self._roster.idle.remove(worker)
            self._release(worker)

    def remove(self, worker: Worker) -> None:
        """The worker is lost. Its job is tried once more."""
        if worker not in self._workers:  # the pool is closed
            return
        ticket = self._roster.remove(worker)
        self._untidy.pop(worker, None)
        if ticket is None:
            return
        ticket.worker = None
        if ticket.retried or ticket.attempt:
            lost = "Two workers died on this request. Try again; if it recurs, it probably needs more memory."
            self._refuse(ticket, Unavailable("worker_lost", lost))
        else:
            ticket.retried = True
            self._loop.call_later(_RETRY_PAUSE, self._submit, ticket)

    def tidy(self, revisions: Collection[int]) -> None:
        """Have each worker drop those of them that are no longer needed, as soon as it is free."""
        for worker in self._workers:
            self._untidy[worker].update(revision for revision in revisions if revision in worker.holds)
        idle, self._roster.idle = self._roster.idle, []
        for worker in idle:
            self._release(worker)

    def close(self) -> None:
        outage = Unavailable("shutting_down", "The server is shutting down. Try again shortly.")
        self._give_up(outage)
        for ticket in filter(None, self._workers.values()):
            self._refuse(ticket, outage)
        self._roster.clear()

    def _submit(self, ticket: Ticket) -> None:
        if ticket.answer.done():
            return
        if self._outage:
            self._refuse(ticket, self._outage)
        elif ticket.deadline <= self._loop.time():
            self._expire(ticket)
        elif worker := self._roster.take_idle(ticket):
            self._assign(worker, ticket)
        else:
            ticket.queued_at = min(ticket.queued_at, self._loop.time())
            queue = self._queue_of(ticket)
            queue.insert(0 if ticket.has_started else len(queue), ticket)

    def _queue_of(self, ticket: Ticket) -> deque[Ticket]:
        return self._brief if ticket.may_take_spare else self._long

    def _assign(self, worker: Worker, ticket: Ticket) -> None:
        source = ticket.job.source
        if source and source.revision not in worker.holds:
            worker.holds[source.revision] = source
            self._untidy[worker].add(source.revision)
        self._workers[worker] = ticket
        ticket.worker, ticket.has_started, worker.step = worker, True, None
        if ticket.attempt:
            ticket.attempt.start()
        worker.start(ticket.job, ticket.deadline - self._loop.time(), partial(self._finish, worker))

    def _finish(self, worker: Worker, outcome: Any) -> None:
        if worker not in self._workers:
            return
        ticket, self._workers[worker] = self._workers[worker], None
        self._release(worker)  # first, so that it can take what the answer gives rise to
        if ticket is not None:
            ticket.worker = None
            self._answer(ticket, outcome)

    def _answer(self, ticket: Ticket, outcome: Any) -> None:
        if isinstance(outcome, WorkerFailure):
            log.error("A worker failed:\n%s", "".join(outcome.__notes__))
        if ticket.answer.done():
            return
        if ticket.attempt:
            ticket.answer.cancel()
            ticket.attempt.end(None if isinstance(outcome, Exception) else outcome)
        elif isinstance(outcome, NotBrief):
            self._queue_as_long(ticket)
        elif isinstance(outcome, Interrupted):  # a cluster's worker saw the deadline first
            self._expire(ticket)
        elif isinstance(outcome, Exception):
            ticket.answer.set_exception(outcome)
        else:
            ticket.answer.set_result(outcome)

    def _queue_as_long(self, ticket: Ticket) -> None:
        """If long work keeps it waiting for half of its time, it may have a spare after all."""

        def insist() -> None:
            if ticket in self._long:
                self._long.remove(ticket)
                ticket.may_take_spare = True
                self._submit(ticket)

        ticket.job, ticket.may_take_spare = ticket.job._replace(brief=False), False
        timer = self._loop.call_later((ticket.deadline - self._loop.time()) / 2, insist)
        ticket.answer.add_done_callback(lambda _: timer.cancel())
        self._submit(ticket)

    def _release(self, worker: Worker) -> None:
        if worker in self._roster.suspended:
            return self._roster.idle.append(worker)
        if stale := [key for key in self._untidy.pop(worker, ()) if not self._is_needed(worker.holds[key])]:
            for revision in stale:
                # Versions share most of their files, which a cluster then need not be sent again.
                if current := self._successor(worker.holds.pop(revision)):
                    worker.holds[current.revision] = current
            return worker.start(
                Job(partial(forget, revisions=stale)), math.inf, partial(self._finish, worker)
            )
        queues = [queue for queue in (self._brief, () if worker.spare else self._long) if queue]
        if queues:
            ticket = min(queues, key=lambda queue: queue[0].queued_at).popleft()
            self.metrics.queue_wait.observe(self._loop.time() - ticket.queued_at)
            self._assign(worker, ticket)
        else:
            self._roster.idle.append(worker)

    def _withdraw(self, ticket: Ticket) -> None:
        ticket.answer.cancel()
        if ticket.worker in self._workers:
            ticket.worker.stop()
        elif ticket in self._queue_of(ticket):
            self._queue_of(ticket).remove(ticket)
        if ticket.attempt:
            ticket.attempt.end()

    def _expire(self, ticket: Ticket) -> None:
        self._refuse(ticket, deadline_exceeded() if self.ready else _no_worker())

    def _give_up(self, outage: ConformaldError) -> None:
        self._outage = outage
        for ticket in (*self._brief, *self._long):
            self._refuse(ticket, outage)

    def _refuse(self, ticket: Ticket, error: ConformaldError) -> None:
        if ticket.attempt:
            self._withdraw(ticket)
        elif not ticket.answer.done():
            self.metrics.refused.labels(error.code).inc()
            ticket.answer.set_exception(copy.copy(error))  # an error that is raised again grows its traceback
