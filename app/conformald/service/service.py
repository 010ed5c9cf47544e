"""Datasets, models and their questions, behind one asynchronous interface."""

import asyncio
import re
from collections.abc import Coroutine
from contextlib import AbstractContextManager, AsyncExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

from conformald.errors import ConformaldError, InvalidInput
from conformald.modeling import ModelLimits
from conformald.schemas.datasets import NAME_PATTERN, NAME_RULE
from conformald.service.asking import Asking, is_small
from conformald.service.jobs import Job, Limits
from conformald.service.metrics import Metrics
from conformald.service.parsing import Body, body_size
from conformald.service.pool import Pool, deadline_exceeded, worker_supply
from conformald.service.quota import memory_quota
from conformald.service.settings import ServiceSettings
from conformald.service.store import Entry, FileReader, Kind, Store, Superseded, disk_errors
from conformald.service.tasks import datasets, models
from conformald.service.tasks.results import Made
from conformald.tables import ReadOptions, TableLimits

_FEW_ROWS_BYTES = 4 << 10  # each observed row may cost a refit


class Saved(NamedTuple):
    description: bytes
    created: bool


class Service(Asking):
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
        self.limits = Limits(table_limits or TableLimits(), model_limits or ModelLimits())
        self._max_bytes = settings.max_memory_bytes or memory_quota() // 2
        self.counters = Metrics()
        self.metrics = self.counters.registry

    async def __aenter__(self) -> Self:
        """Opens the store. The workers start in the background: see `ready`."""
        supply = worker_supply(self._settings)
        async with AsyncExitStack() as self._resources:
            self.store = store = Store(self._settings.data_dir, self._max_bytes, lambda: self.pool.tidy())
            self._resources.callback(store.close)
            self.pool = Pool(self._settings, self.counters, store.is_needed)
            self._keep_running(supply(self.pool, self._settings, store.files, self.limits))
            self._keep_running(store.keep_up())
            self._resources.callback(self.pool.close)
            store.registry.refresh()
            self.counters.datasets.set_function(lambda: store.registry.count("dataset"))
            self.counters.models.set_function(lambda: store.registry.count("model"))
            self.counters.stored_bytes.set_function(store.registry.stored_bytes)
            self._resources = self._resources.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._resources.aclose()

    @property
    def ready(self) -> bool:
        """Whether any worker can serve."""
        return self.pool.ready

    async def wait_ready(self) -> None:
        await self.pool.wait_ready()

    def spool(self) -> AbstractContextManager[Path]:
        """A path on the data volume to stream a large body to. It is removed after the block."""
        return self.store.spool()

    async def put_dataset(self, name: str, body: Body) -> Saved:
        return await self._put_dataset(name, Job(datasets.from_json, body, brief=is_small(body)))

    async def put_dataset_file(
        self, name: str, path: Path, target: str | None, options: ReadOptions
    ) -> Saved:
        job = Job(partial(datasets.from_file, target=target, options=options), path, brief=is_small(path))
        return await self._put_dataset(name, job)

    async def preview_file(self, path: Path, options: ReadOptions) -> bytes:
        with self.pool.admitted(prediction=False) as deadline:
            job = Job[bytes](partial(datasets.preview, options=options), path, brief=is_small(path))
            return await self.pool.run(job, deadline)

    def list_datasets(self) -> bytes:
        return b'{"datasets":[%b]}' % b",".join(self.store.registry.summaries("dataset"))

    async def get_dataset(self, name: str) -> bytes:
        return await self._describe("dataset", name)

    async def delete_dataset(self, name: str) -> None:
        await self.store.delete("dataset", name)

    async def put_model(self, name: str, body: Body) -> Saved:
        """An earlier model of that name serves until the new one is stored."""
        _check_name(name)
        with self.pool.admitted(prediction=False) as deadline:
            source = await self.pool.run(Job(models.dataset_name, body, brief=is_small(body)), deadline)
            stored = self.store.registry.stored_bytes(without_model=name)
            with self.store.pinned("dataset", source) as dataset:
                job = Job(
                    partial(models.fit, stored=stored, limit=self._max_bytes), body, dataset, brief=False
                )
                entry, created, description = await self._make("model", name, job, deadline)
            with suppress(ConformaldError):  # the model is stored; this only saves its first query a wait
                await self.pool.run(Job(models.warm, source=entry), deadline)
        return Saved(entry.labelled(description), created)

    def list_models(self) -> bytes:
        return b'{"models":[%b]}' % b",".join(self.store.registry.summaries("model"))

    async def get_model(self, name: str) -> bytes:
        return await self._describe("model", name)

    async def delete_model(self, name: str) -> None:
        await self.store.delete("model", name)

    async def observe(self, name: str, body: Body) -> bytes:
        """Requests for one model take turns, across servers too, each building on the one before."""
        self.store.registry.get("model", name)
        with self.pool.admitted(prediction=False) as deadline, disk_errors():
            async with AsyncExitStack() as turn:
                try:
                    async with asyncio.timeout_at(deadline):
                        await turn.enter_async_context(self.store.turns.take(name))
                except TimeoutError:
                    raise deadline_exceeded() from None
                while True:
                    # A replacement or a deletion takes no turn. If one comes between, start again.
                    with suppress(Superseded), self.store.pinned("model", name) as model:
                        job = Job(models.observe, body, model, brief=body_size(body) <= _FEW_ROWS_BYTES)
                        return (await self._make("model", name, job, deadline, successor_of=model))[-1]

    def _keep_running(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._resources.push_async_callback(_cancel, task)

    async def _put_dataset(self, name: str, job: Job[Made]) -> Saved:
        _check_name(name)
        with self.pool.admitted(prediction=False) as deadline:
            entry, created, description = await self._make("dataset", name, job, deadline)
        return Saved(entry.labelled(description), created)

    async def _make(
        self, kind: Kind, name: str, job: Job[Made], deadline: float, successor_of: Entry | None = None
    ) -> tuple[Entry, bool, bytes]:
        """Run a job and store its draft: the entry, whether its name is new, and the job's answer."""
        async with self.store.staging() as staging:
            made = await self.pool.run(job._replace(staging=staging), deadline)
            entry, created = await self.store.commit(kind, name, made.draft, staging, successor_of)
        return entry, created, self.counted(made)

    async def _describe(self, kind: Kind, name: str) -> bytes:
        with self.store.pinned(kind, name) as entry:
            reader = FileReader(self.store.files, entry)
            return await asyncio.to_thread(lambda: entry.labelled(reader.document("description")))


def _check_name(name: str) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        raise InvalidInput("invalid_name", NAME_RULE)


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
