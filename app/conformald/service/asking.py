"""Questions to stored models. They change nothing."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from functools import cached_property, lru_cache, partial
from typing import Any, TypeVar

from conformald.errors import ConformaldError
from conformald.service.errors import Damaged
from conformald.service.jobs import Job, Limits
from conformald.service.metrics import Metrics
from conformald.service.parsing import Body, body_size
from conformald.service.pool import Pool
from conformald.service.sharing import Shuttle
from conformald.service.spreading import run_batch
from conformald.service.store import Entry, Store
from conformald.service.tasks import batches, models, predictions, questions
from conformald.service.tasks.results import Answered, Made

T = TypeVar("T")

_BRIEF_BYTES = 256 << 10  # a body that takes milliseconds to read
_ONE_ROW_BYTES = 16 << 20  # enough for a row of the widest table
_MOST_SHUTTLES = 1024


class Asking:
    """The half of `Service` that only reads."""

    store: Store
    pool: Pool
    limits: Limits
    counters: Metrics

    async def predict(self, name: str, body: Body, witness: bool = True) -> bytes:
        task = partial(predictions.predict_alone, witness=witness)
        return await self._ask(
            name, task, body, lambda job, deadline: self._shuttle(name).predict(job, deadline)
        )

    async def p_values(self, name: str, body: Body) -> bytes:
        return await self.ask(name, questions.p_values, body)

    async def predict_batch(self, name: str, body: Body, witness: bool = True) -> bytes:
        return await self.ask_batch(name, partial(batches.for_results, witness=witness), body)

    async def ask_batch(self, name: str, read: batches.Reader[T], body: Body) -> T:
        """Every row is answered by the version that was current when the batch arrived."""
        with self.store.pinned("model", name) as model, self.pool.admitted(prediction=False) as deadline:
            opener = Job[batches.Opening[T]](
                partial(batches.open_batch, read=read), body, model, brief=is_small(body)
            )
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
        return await self._ask(name, task, body, self.pool.run)

    async def warmed(self, model: Entry, description: bytes, deadline: float) -> bytes:
        """Save a new model's first query a wait. The model is stored, so a failure is only a warning."""
        try:
            await self.pool.run(Job(models.warm, source=model), deadline)
        except (ConformaldError, asyncio.CancelledError) as error:
            if self.store.is_needed(model):
                return await asyncio.to_thread(
                    _with_cold_warning, description, getattr(error, "code", "stopped")
                )
        return description

    @cached_property
    def _shuttle(self) -> Callable[[str], Shuttle]:
        return lru_cache(_MOST_SHUTTLES)(lambda name: Shuttle(self.pool))

    async def _ask(
        self,
        name: str,
        task: Callable[..., Any],
        body: Body,
        run: Callable[[Job[Any], float], Awaitable[Answered]],
    ) -> bytes:
        model = self.store.registry.get("model", name)
        with self.pool.admitted(prediction=True) as deadline:
            job = Job(task, body, model, None, body_size(body) <= _ONE_ROW_BYTES)
            try:
                answered = await run(job, deadline)
            except Damaged:
                # A replacement may have swept the files away. Pinning is too slow for every first try.
                with self.store.pinned("model", name) as model:
                    answered = await run(job._replace(source=model), deadline)
        return self.counted(answered)

    def counted(self, result: Answered | Made) -> bytes:
        self.counters.record(result.tally)
        return result.json


def is_small(body: Body) -> bool:
    return body_size(body) <= _BRIEF_BYTES


def _with_cold_warning(description: bytes, cause: str) -> bytes:
    message = (
        f"The model is stored, but was not made ready for queries ({cause}). Do not fit it again. "
        "Its first prediction does that work, and may need a longer predict_timeout."
    )
    document = json.loads(description)
    document["warnings"].append({"code": "not_warmed", "message": message})
    return json.dumps(document, separators=(",", ":")).encode()
