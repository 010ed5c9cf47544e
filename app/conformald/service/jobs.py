"""A piece of work, and the state that a worker keeps between pieces. The same on every kind of worker."""

import contextvars
import pickle
import time
import traceback
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from conformald.errors import ConformaldError, LimitExceeded
from conformald.interrupt import checkpoint, interruptible
from conformald.modeling import Model, ModelLimits, ModelState
from conformald.service.errors import WorkerFailure
from conformald.service.loaded import (
    Loaded,
    LoadedModels,
    is_slow_to_warm,
    release_memory_soon,
    warm_to_the_end,
)
from conformald.service.parsing import Body
from conformald.service.store import Entry, FileReader, FileWriter
from conformald.tables import TableLimits

T = TypeVar("T")


class Limits(NamedTuple):
    table: TableLimits
    model: ModelLimits


class Job(NamedTuple, Generic[T]):
    """`task` runs in a worker. Whatever it reads or writes is named here, so that a cluster can carry it.

    A task's options are its own typed keywords, bound with `functools.partial`.
    """

    task: "Callable[[Workspace, Job[T]], T]"
    body: Body = b""
    source: Entry | None = None
    staging: Path | None = None
    brief: bool = True  # may run on a spare worker


class NotBrief(Exception):
    """The job would hold its worker for long. If a task ends so, the pool queues it again as long work."""


class Workspace:
    """One worker's view of the stored files, and the models that it has loaded from them."""

    def __init__(
        self, files: Path, limits: Limits, cache_bytes: int = 1 << 30, *, spare: bool = False
    ) -> None:
        self.limits = limits
        self.models = LoadedModels(cache_bytes)
        self._files = files
        self._spare = spare
        self._slow: set[int] = set()  # revisions that take too long to warm on a spare

    def execute(self, job: Job[Any], check: Callable[[], None]) -> bytes:
        """The task's result or error, pickled. Pickles pass only between a server and its own workers."""
        try:
            check()
            with interruptible(check):
                outcome = job.task(self, job)
        except (ConformaldError, NotBrief) as error:
            outcome = error.with_traceback(None)
        except MemoryError:
            self.models.drop()
            outcome = LimitExceeded(
                "out_of_memory", "A worker ran out of memory. Send less at once, or give the server more."
            )
        except Exception as error:
            outcome = WorkerFailure("internal_error", "A worker failed on this request; the log says where.")
            # The error's own message is left out, as it may quote a cell.
            outcome.add_note("".join(traceback.format_tb(error.__traceback__)) + type(error).__name__)
        if not job.brief:
            release_memory_soon()
        return pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)

    def reader(self, job: Job[Any]) -> FileReader:
        assert job.source is not None
        return FileReader(self._files, job.source)

    def writer(self, job: Job[Any], source: FileReader | None = None) -> FileWriter:
        assert job.staging is not None
        return FileWriter(job.staging, source)

    def load(self, job: Job[Any]) -> Loaded:
        """The job's model, which is read once, and what it was read with."""
        entry = job.source
        assert entry is not None
        loaded = self.models.get(entry.revision)
        if loaded is None or loaded[1].tampered():
            self.models.drop([entry.revision])
            must_be_brief = self._spare and job.brief
            if must_be_brief and entry.revision in self._slow:
                raise NotBrief
            reader = self.reader(job)
            state = ModelState(reader.meta(), reader.arrays())
            if is_slow_to_warm(state):
                self._slow.add(entry.revision)
                if must_be_brief:
                    raise NotBrief
            loaded = Model(state, entry.name, entry.version, self.limits.model), reader
            self.models.add(entry.revision, loaded)
        return loaded

    def model(self, job: Job[Any]) -> Model:
        """For work that queries the model."""
        model, reader = self.load(job)
        if reader.entry.revision in self._slow and not self._spare:
            warm_to_the_end(model)
        return model

    def forget(self, revisions: Collection[int]) -> None:
        self.models.drop(revisions)
        self._slow.difference_update(revisions)


def forget(workspace: Workspace, job: Job[None], *, revisions: Collection[int]) -> None:
    workspace.forget(revisions)


def for_at_most(seconds: float, clock: Callable[[], float] = time.monotonic) -> AbstractContextManager[None]:
    """Have a checkpoint inside the block raise `NotBrief` once that time is up."""
    outside, end = contextvars.copy_context(), clock() + seconds

    def check() -> None:
        outside.run(checkpoint)
        if clock() > end:
            raise NotBrief

    return interruptible(check)
