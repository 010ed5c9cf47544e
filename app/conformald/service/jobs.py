"""A piece of work, and the state that a worker keeps between pieces. The same on every kind of worker."""

import ctypes
import gc
import pickle
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from conformald.errors import ConformaldError, LimitExceeded
from conformald.interrupt import interruptible
from conformald.modeling import Model, ModelLimits, ModelState
from conformald.service.errors import WorkerFailure
from conformald.service.parsing import Body
from conformald.service.store import Entry, FileReader, FileWriter
from conformald.tables import TableLimits

T = TypeVar("T")

_LIBC = ctypes.CDLL(None)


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


class Workspace:
    """One worker's view of the stored files, and the models that it has loaded from them."""

    def __init__(self, files: Path, limits: Limits) -> None:
        self.limits = limits
        self._files = files
        self._models: dict[int, tuple[Model, FileReader]] = {}

    def execute(self, job: Job[Any], check: Callable[[], None]) -> bytes:
        """The task's result or error, pickled. Pickles pass only between a server and its own workers."""
        try:
            check()
            with interruptible(check):
                outcome = job.task(self, job)
        except ConformaldError as error:
            outcome = error.with_traceback(None)
        except MemoryError:
            outcome = LimitExceeded(
                "out_of_memory", "A worker ran out of memory. Send less at once, or give the server more."
            )
        except Exception as error:
            outcome = WorkerFailure("internal_error", "A worker failed on this request; the log says where.")
            # The error's own message is left out, as it may quote a cell.
            outcome.add_note("".join(traceback.format_tb(error.__traceback__)) + type(error).__name__)
        return pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)

    def reader(self, job: Job[Any]) -> FileReader:
        assert job.source is not None
        return FileReader(self._files, job.source)

    def writer(self, job: Job[Any], source: FileReader | None = None) -> FileWriter:
        assert job.staging is not None
        return FileWriter(job.staging, source)

    def load(self, job: Job[Any]) -> tuple[Model, FileReader]:
        """The job's model, which is read once, and what it was read with."""
        entry = job.source
        assert entry is not None
        loaded = self._models.get(entry.revision)
        if loaded is None or loaded[1].tampered():
            self.forget([entry.revision])
            reader = self.reader(job)
            state = ModelState(reader.meta(), reader.arrays())
            loaded = Model(state, entry.name, entry.version, self.limits.model), reader
            self._models[entry.revision] = loaded
        return loaded

    def model(self, job: Job[Any]) -> Model:
        return self.load(job)[0]

    def forget(self, revisions: Iterable[int]) -> None:
        for revision in revisions:
            self._models.pop(revision, None)


def forget(workspace: Workspace, job: Job[None], *, revisions: Iterable[int]) -> None:
    """Drop the models of those revisions, and hand their memory back."""
    workspace.forget(revisions)
    release_memory()


def release_memory() -> None:
    gc.collect()
    if hasattr(_LIBC, "malloc_trim"):  # glibc otherwise keeps what was freed
        _LIBC.malloc_trim(0)
