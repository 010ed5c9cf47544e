"""Questions to stored models. They change nothing."""

from collections.abc import Callable
from functools import partial

from conformald.service.errors import Damaged
from conformald.service.jobs import Job, Limits
from conformald.service.metrics import Metrics
from conformald.service.parsing import Body, body_size
from conformald.service.pool import Pool
from conformald.service.spreading import run_batch
from conformald.service.store import Store
from conformald.service.tasks import batches, questions
from conformald.service.tasks.results import Answered, Made

_BRIEF_BYTES = 256 << 10  # a body that takes milliseconds to read
_ONE_ROW_BYTES = 16 << 20  # enough for a row of the widest table


class Asking:
    """The half of `Service` that only reads."""

    store: Store
    pool: Pool
    limits: Limits
    counters: Metrics

    async def predict(self, name: str, body: Body, witness: bool = True) -> bytes:
        return await self.ask(name, partial(questions.predict, witness=witness), body)

    async def p_values(self, name: str, body: Body) -> bytes:
        return await self.ask(name, questions.p_values, body)

    async def predict_batch(self, name: str, body: Body, witness: bool = True) -> bytes:
        """Every row is answered by the version that was current when the batch arrived."""
        with self.store.pinned("model", name) as model, self.pool.admitted(prediction=False) as deadline:
            opener = Job(partial(batches.open_batch, witness=witness), body, model, brief=is_small(body))
            return await run_batch(self.pool, opener, deadline, self.limits.model)

    async def evaluate(self, name: str, body: Body) -> bytes:
        return await self.ask_at_length(name, questions.evaluate, body)

    async def ask_at_length(self, name: str, task: Callable[..., Answered], body: Body = b"") -> bytes:
        """Run a task on the current version of a model, as long work within `job_timeout`."""
        with self.store.pinned("model", name) as model, self.pool.admitted(prediction=False) as deadline:
            answered = await self.pool.run(Job(task, body, model, brief=False), deadline)
        return self.counted(answered)

    async def ask(self, name: str, task: Callable[..., Answered], body: Body = b"") -> bytes:
        """Run a task on the current version of a model, as a prediction within `predict_timeout`."""
        model = self.store.registry.get("model", name)
        with self.pool.admitted(prediction=True) as deadline:
            job = Job(task, body, model, None, body_size(body) <= _ONE_ROW_BYTES)
            try:
                answered = await self.pool.run(job, deadline)
            except Damaged:
                # A replacement may have swept the files away. Pinning is too slow for every first try.
                with self.store.pinned("model", name) as model:
                    answered = await self.pool.run(job._replace(source=model), deadline)
        return self.counted(answered)

    def counted(self, result: Answered | Made) -> bytes:
        self.counters.record(result.tally)
        return result.json


def is_small(body: Body) -> bool:
    return body_size(body) <= _BRIEF_BYTES
