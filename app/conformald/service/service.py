"""Datasets, models and their questions, behind one asynchronous interface."""

import asyncio
import re
from collections.abc import Callable, Coroutine
from contextlib import AbstractContextManager, AsyncExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from conformald.errors import ConformaldError, InvalidInput
from conformald.modeling import ModelLimits
from conformald.service.errors import Damaged
from conformald.service.jobs import Job, Limits
from conformald.service.metrics import Metrics
from conformald.service.parsing import Body, body_size
from conformald.service.pool import Pool, deadline_exceeded, worker_supply
from conformald.service.quota import memory_quota
from conformald.service.schemas import NAME_PATTERN
from conformald.service.settings import ServiceSettings
from conformald.service.spreading import run_batch
from conformald.service.store import Entry, FileReader, Kind, Store, Superseded, disk_errors
from conformald.service.tasks import batches, datasets, models, questions
from conformald.service.tasks.results import Answered, Made
from conformald.tables import ReadOptions, TableLimits

_BRIEF_BYTES = 256 << 10  # a body that takes milliseconds to read
_ONE_ROW_BYTES = 16 << 20  # enough for a row of the widest table
_FEW_ROWS_BYTES = 4 << 10  # each observed row may cost a refit


class Saved(NamedTuple):
    description: bytes
    created: bool


class Service:
    """Use it as `async with Service(settings) as service`, on one event loop.

    Bodies come in as JSON and answers leave as JSON; workers parse and write both, so the loop stays
    free. Cancelling a call stops its work.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        *,
        table_limits: TableLimits | None = None,
        model_limits: ModelLimits | None = None,
    ) -> None:
        self._settings = settings
        self._limits = Limits(table_limits or TableLimits(), model_limits or ModelLimits())
        self._max_bytes = settings.max_memory_bytes or memory_quota() // 2
        self._metrics = Metrics()
        self.metrics = self._metrics.registry

    async def __aenter__(self) -> Self:
        """Opens the store. The workers start in the background: see `ready`."""
        supply = worker_supply(self._settings)
        async with AsyncExitStack() as self._resources:
            self._store = store = Store(self._settings.data_dir, self._max_bytes, lambda: self._pool.tidy())
            self._resources.callback(store.close)
            self._pool = Pool(self._settings, self._metrics, store.is_needed)
            self._keep_running(supply(self._pool, self._settings, store.files, self._limits))
            self._keep_running(store.keep_up())
            self._resources.callback(self._pool.close)
            store.registry.refresh()
            self._metrics.datasets.set_function(lambda: store.registry.count("dataset"))
            self._metrics.models.set_function(lambda: store.registry.count("model"))
            self._metrics.stored_bytes.set_function(store.registry.stored_bytes)
            self._resources = self._resources.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._resources.aclose()

    @property
    def ready(self) -> bool:
        """Whether any worker can serve."""
        return self._pool.ready

    async def wait_ready(self) -> None:
        await self._pool.wait_ready()

    def spool(self) -> AbstractContextManager[Path]:
        """A path on the data volume to stream a large body to. It is removed after the block."""
        return self._store.spool()

    async def put_dataset(self, name: str, body: Body) -> Saved:
        return await self._put_dataset(name, Job(datasets.from_json, body, brief=_is_small(body)))

    async def put_dataset_file(
        self, name: str, path: Path, target: str | None, options: ReadOptions
    ) -> Saved:
        job = Job(datasets.from_file, path, options=(target, options), brief=_is_small(path))
        return await self._put_dataset(name, job)

    async def preview_file(self, path: Path, options: ReadOptions) -> bytes:
        with self._pool.admitted(prediction=False) as deadline:
            job = Job(datasets.preview, path, options=options, brief=_is_small(path))
            return await self._pool.run(job, deadline)

    def list_datasets(self) -> bytes:
        return b'{"datasets":[%b]}' % b",".join(self._store.registry.summaries("dataset"))

    async def get_dataset(self, name: str) -> bytes:
        return await self._describe("dataset", name)

    async def delete_dataset(self, name: str) -> None:
        await self._store.delete("dataset", name)

    async def put_model(self, name: str, body: Body) -> Saved:
        """An earlier model of that name serves until the new one is stored."""
        _check_name(name)
        with self._pool.admitted(prediction=False) as deadline:
            source = await self._pool.run(Job(models.dataset_name, body, brief=_is_small(body)), deadline)
            room = self._store.registry.stored_bytes(without_model=name), self._max_bytes
            with self._store.pinned("dataset", source) as dataset:
                job = Job(models.fit, body, dataset, options=room, brief=False)
                entry, created, description = await self._make("model", name, job, deadline)
            with suppress(ConformaldError):  # the model is stored; this only saves its first query a wait
                await self._pool.run(Job(models.warm, source=entry), deadline)
        return Saved(entry.labelled(description), created)

    def list_models(self) -> bytes:
        return b'{"models":[%b]}' % b",".join(self._store.registry.summaries("model"))

    async def get_model(self, name: str) -> bytes:
        return await self._describe("model", name)

    async def delete_model(self, name: str) -> None:
        await self._store.delete("model", name)

    async def predict(self, name: str, body: Body, witness: bool = True) -> bytes:
        return await self._ask(name, questions.predict, body, witness)

    async def p_values(self, name: str, body: Body) -> bytes:
        return await self._ask(name, questions.p_values, body, None)

    async def predict_batch(self, name: str, body: Body, witness: bool = True) -> bytes:
        """Every row is answered by the version that was current when the batch arrived."""
        with self._store.pinned("model", name) as model, self._pool.admitted(prediction=False) as deadline:
            opener = Job(batches.open_batch, body, model, options=witness, brief=_is_small(body))
            return await run_batch(self._pool, opener, deadline, self._limits.model)

    async def evaluate(self, name: str, body: Body) -> bytes:
        with self._store.pinned("model", name) as model, self._pool.admitted(prediction=False) as deadline:
            answered = await self._pool.run(Job(questions.evaluate, body, model, brief=False), deadline)
        return self._counted(answered)

    async def observe(self, name: str, body: Body) -> bytes:
        """Requests for one model take turns, across servers too, each building on the one before."""
        self._store.registry.get("model", name)
        with self._pool.admitted(prediction=False) as deadline, disk_errors():
            async with AsyncExitStack() as turn:
                try:
                    async with asyncio.timeout_at(deadline):
                        await turn.enter_async_context(self._store.turns.take(name))
                except TimeoutError:
                    raise deadline_exceeded() from None
                while True:
                    # A replacement or a deletion takes no turn. If one comes between, start again.
                    with suppress(Superseded), self._store.pinned("model", name) as model:
                        job = Job(models.observe, body, model, brief=body_size(body) <= _FEW_ROWS_BYTES)
                        return (await self._make("model", name, job, deadline, successor_of=model))[-1]

    def _keep_running(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._resources.push_async_callback(_cancel, task)

    async def _put_dataset(self, name: str, job: Job[Made]) -> Saved:
        _check_name(name)
        with self._pool.admitted(prediction=False) as deadline:
            entry, created, description = await self._make("dataset", name, job, deadline)
        return Saved(entry.labelled(description), created)

    async def _make(
        self, kind: Kind, name: str, job: Job[Made], deadline: float, successor_of: Entry | None = None
    ) -> tuple[Entry, bool, bytes]:
        """Run a job and store its draft: the entry, whether its name is new, and the job's answer."""
        async with self._store.staging() as staging:
            made = await self._pool.run(job._replace(staging=staging), deadline)
            entry, created = await self._store.commit(kind, name, made.draft, staging, successor_of)
        return entry, created, self._counted(made)

    async def _describe(self, kind: Kind, name: str) -> bytes:
        with self._store.pinned(kind, name) as entry:
            reader = FileReader(self._store.files, entry)
            return await asyncio.to_thread(lambda: entry.labelled(reader.document("description")))

    async def _ask(self, name: str, task: Callable[..., Answered], body: Body, options: object) -> bytes:
        model = self._store.registry.get("model", name)
        with self._pool.admitted(prediction=True) as deadline:
            job = Job(task, body, model, None, options, body_size(body) <= _ONE_ROW_BYTES)
            try:
                answered = await self._pool.run(job, deadline)
            except Damaged:
                # A replacement may have swept the files away. Pinning is too slow for every first try.
                with self._store.pinned("model", name) as model:
                    answered = await self._pool.run(job._replace(source=model), deadline)
        return self._counted(answered)

    def _counted(self, result: Answered | Made) -> bytes:
        self._metrics.record(result.tally)
        return result.json


def _is_small(body: Body) -> bool:
    return body_size(body) <= _BRIEF_BYTES


def _check_name(name: str) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        raise InvalidInput(
            "invalid_name",
            "A name has 1 to 100 letters, digits, dots, hyphens and underscores, "
            "and starts with a letter or digit.",
        )


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
