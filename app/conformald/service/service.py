"""Datasets, models and their questions, behind one asynchronous interface."""

import asyncio
from collections.abc import Coroutine
from contextlib import AbstractContextManager, AsyncExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, Self

from conformald.modeling import ModelLimits
from conformald.service.asking import is_small
from conformald.service.drift_metrics import DriftMetrics
from conformald.service.folder import Folder
from conformald.service.jobs import Job, Limits
from conformald.service.making import Making, Saved
from conformald.service.metrics import Metrics
from conformald.service.parsing import Body
from conformald.service.pool import Pool, worker_supply
from conformald.service.quota import memory_quota
from conformald.service.settings import ServiceSettings
from conformald.service.store import FileReader, Kind, Store, disk_errors
from conformald.service.tasks import bundles, datasets, models
from conformald.service.tasks.results import Made
from conformald.tables import ReadOptions, TableLimits


class Service(Making):
    """Use it as `async with Service(settings) as service`, on one event loop.

    Bodies come in as JSON and answers leave as JSON; workers parse and write both, so the loop stays
    free. Cancelling a call stops its work, unless that is a write which is being committed.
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
        self.read_only = settings.models is not None
        self._folder = (
            Folder(settings.models, self, self._max_bytes, settings.job_timeout) if settings.models else None
        )

    async def __aenter__(self) -> Self:
        """Opens the store. The workers start in the background: see `ready`."""
        supply = worker_supply(self._settings)
        async with AsyncExitStack() as self._resources:
            root = None if self._folder else self._settings.data_dir
            self.store = store = Store(root, self._max_bytes, lambda gone: self.pool.tidy(gone))
            self._resources.callback(store.close)
            self.pool = Pool(self._settings, self.counters, store.is_needed, store.registry.current)
            self._keep_running(supply(self.pool, self._settings, store.files, self.limits))
            self._keep_running(store.keep_up())
            self._resources.callback(self.pool.close)
            if self._folder:
                store.registry.absence = self._folder.absence
                self._keep_running(self._folder.follow())
            store.registry.refresh()
            self.counters.datasets.set_function(lambda: store.registry.count("dataset"))
            self.counters.models.set_function(lambda: store.registry.count("model"))
            self.counters.stored_bytes.set_function(store.registry.stored_bytes)
            drift = DriftMetrics(partial(store.registry.summaries, "model"))
            self.metrics.register(drift)
            self._resources.callback(self.metrics.unregister, drift)
            self._resources = self._resources.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._resources.aclose()

    @property
    def ready(self) -> bool:
        """Whether any worker can serve, and a folder's bundles are loaded."""
        return self.pool.ready and (self._folder is None or self._folder.loaded.is_set())

    async def wait_ready(self) -> None:
        if self._folder:
            await self._folder.loaded.wait()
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
        self.check_writable()
        await self.store.delete("dataset", name)

    async def put_model(self, name: str, body: Body) -> Saved:
        with self._admitted_to_write(name) as deadline:
            source = await self.pool.run(Job(models.dataset_name, body, brief=is_small(body)), deadline)
            task = partial(
                models.fit, stored=self.store.registry.stored_bytes(without_model=name), limit=self._max_bytes
            )
            with self.store.pinned("dataset", source) as dataset:
                return await self.save("model", name, Job(task, body, dataset, brief=False), deadline)

    async def import_model(self, name: str, bundle: Path) -> Saved:
        job = Job(partial(bundles.take_in, limit=self._max_bytes), bundle, brief=False)
        with self._admitted_to_write(name) as deadline:
            return await self.save("model", name, job, deadline)

    async def export_model(self, name: str) -> BinaryIO:
        """The current version's bundle, as an open file that is gone once it is closed."""
        with self.store.pinned("model", name) as model, self.pool.admitted(prediction=False) as deadline:
            async with self.store.staging() as staging:
                await self.pool.run(Job(bundles.give_out, b"", model, staging, brief=False), deadline)
                with disk_errors():
                    return (staging / bundles.EXPORTED).open("rb")

    def list_models(self) -> bytes:
        return b'{"models":[%b]}' % b",".join(self.store.registry.summaries("model"))

    async def get_model(self, name: str) -> bytes:
        return await self._describe("model", name)

    async def delete_model(self, name: str) -> None:
        self.check_writable()
        await self.store.delete("model", name)

    def _keep_running(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._resources.push_async_callback(_cancel, task)

    async def _put_dataset(self, name: str, job: Job[Made]) -> Saved:
        with self._admitted_to_write(name) as deadline:
            return await self.save("dataset", name, job, deadline)

    async def _describe(self, kind: Kind, name: str) -> bytes:
        with self.store.pinned(kind, name) as entry:
            reader = FileReader(self.store.files, entry)
            return await asyncio.to_thread(lambda: entry.labelled(reader.document("description")))


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
