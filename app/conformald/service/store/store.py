"""A data directory, as the event loop uses it."""

import asyncio
import itertools
import shutil
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from conformald.errors import ConformaldError
from conformald.service.errors import StoreUnusable
from conformald.service.store.catalogue import Catalogue
from conformald.service.store.entries import MANIFEST, Draft, Entry, Kind
from conformald.service.store.files import disk_errors
from conformald.service.store.layout import Layout
from conformald.service.store.locks import Pins, Turns, locked, own_directory, remove_abandoned
from conformald.service.store.registry import OnGone, Registry, not_found
from conformald.service.store.writer import Writer

T = TypeVar("T")

_TEMPORARY = "conformald-store-"
_SCRATCH = "server-"
_UPKEEP_SECONDS = 0.5


class Store:
    """Reads come from `registry`; writes run on a thread. `on_gone` hears of unlisted entries."""

    def __init__(self, root: Path | None, max_bytes: int, on_gone: OnGone) -> None:
        self._on_gone = on_gone
        self._pinned: Counter[int] = Counter()
        self._pins = Pins()
        self._numbers = itertools.count()
        self._scratch: Path | None = None
        with ExitStack() as self._resources:
            try:
                self._open(Layout(root or self._temporary_root()), max_bytes)
            except OSError as error:
                raise StoreUnusable(
                    "store_unusable",
                    f"The data directory cannot be used: {error}. Choose one that this user can write to.",
                ) from error
            self._resources = self._resources.pop_all()

    def close(self) -> None:
        self._resources.close()

    def is_needed(self, entry: Entry) -> bool:
        return self.registry.lists(entry) or entry.revision in self._pinned

    @contextmanager
    def pinned(self, kind: Kind, name: str) -> Iterator[Entry]:
        """The current entry, whose files stay through the block whichever server replaces or deletes it."""
        while True:
            entry = self.registry.get(kind, name)
            with self._pin(entry):
                self.registry.refresh()
                if self.registry.lists(entry):  # still listed, so no sweep came before the pin
                    yield entry
                    return

    @contextmanager
    def spool(self) -> Iterator[Path]:
        """A path to write a file to, which is removed afterwards."""
        with disk_errors():
            path = self._scratch_path()
            try:
                yield path
            finally:
                path.unlink(missing_ok=True)

    @asynccontextmanager
    async def staging(self) -> AsyncIterator[Path]:
        """An empty directory for a draft's files, which is removed afterwards."""
        with disk_errors():
            path = self._scratch_path()
            path.mkdir()
        try:
            yield path
        finally:
            try:
                path.rmdir()
            except OSError:
                await _to_the_end(asyncio.get_running_loop().run_in_executor(None, shutil.rmtree, path, True))

    async def commit(
        self, kind: Kind, name: str, draft: Draft, staging: Path, successor_of: Entry | None = None
    ) -> tuple[Entry, bool]:
        """Store a draft durably. Returns its entry and whether the name is new.

        With `successor_of`, raises `Superseded` unless that is still the entry of this name.
        """
        await asyncio.to_thread(self._writer.prepare, staging)
        return await self._write(lambda: self._writer.commit(kind, name, draft, staging, successor_of))

    async def delete(self, kind: Kind, name: str) -> None:
        self.registry.get(kind, name)
        if not await self._write(lambda: self._writer.delete(kind, name)):
            raise not_found(kind, name)

    async def keep_up(self) -> None:
        """Notice other servers' writes while idle, remove files that a pin had kept, and empty the log."""
        while not is_cancelled():
            await asyncio.sleep(_UPKEEP_SECONDS)
            with suppress(ConformaldError):  # requests meet the same error, and report it
                self.registry.refresh()
                if self.registry.has_retired():
                    await self._write(self._writer.sweep)
                if self._writer.has_logged:
                    await self._write(self._writer.empty_log)

    @contextmanager
    def _pin(self, entry: Entry) -> Iterator[None]:
        with self._pins.holding(self.files / entry.parts.get(MANIFEST, MANIFEST)):
            self._pinned[entry.revision] += 1
            try:
                yield
            finally:
                self._pinned -= Counter([entry.revision])
                self._catch_up()
                if not self.is_needed(entry):
                    self._on_gone([entry.revision])

    def _temporary_root(self) -> Path:
        parent = Path(tempfile.gettempdir())
        remove_abandoned(parent, _TEMPORARY)
        return self._resources.enter_context(own_directory(parent, _TEMPORARY)) / "data"

    def _open(self, layout: Layout, max_bytes: int) -> None:
        self._layout, self.files = layout, layout.files
        layout.create()
        self._resources.enter_context(locked(layout.locks, exclusive=False))  # keeps a repair out
        self._writer = self._resources.enter_context(closing(Writer(layout, max_bytes)))
        remove_abandoned(layout.scratch, _SCRATCH)
        reader = self._resources.enter_context(closing(Catalogue(layout.catalogue)))
        self._thread = self._resources.enter_context(ThreadPoolExecutor(1, "store"))
        self.registry = Registry(reader, self._on_gone)
        self.turns = Turns(layout.locks)

    def _scratch_path(self) -> Path:
        if self._scratch is None:  # made on first use, so that a server can start on a full disk
            self._scratch = self._resources.enter_context(own_directory(self._layout.scratch, _SCRATCH))
        return self._scratch / str(next(self._numbers))

    async def _write(self, change: Callable[[], T]) -> T:
        result = await _to_the_end(asyncio.get_running_loop().run_in_executor(self._thread, change))
        self._catch_up()
        return result

    def _catch_up(self) -> None:
        with suppress(ConformaldError):  # an error after a write would have its caller send it again
            self.registry.refresh()


def is_cancelled() -> bool:
    """Whether this task was cancelled, and went on to see a write through."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0


async def _to_the_end(work: asyncio.Future[T]) -> T:
    """A thread cannot be stopped. If its work takes effect, even a cancelled caller is told so."""
    cancellation = None
    while not work.done():
        try:
            await asyncio.wait([work])
        except asyncio.CancelledError as error:
            cancellation = error
    if work.exception() and cancellation:
        raise cancellation
    return work.result()
