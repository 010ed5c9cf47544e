"""Agreements between the servers on one directory. All rest on `flock`, which ends with its process."""

import asyncio
import fcntl
import os
import shutil
import tempfile
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path

from conformald.service.errors import Unavailable
from conformald.service.store.files import disk_errors

LOCK_SECONDS = 30

_CLAIMED = ".claimed"
_TURN_FILES = 1024
_POLL_SECONDS = 0.005


def _try_lock(descriptor: int, mode: int = fcntl.LOCK_EX) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def _opened(path: Path, flags: int = os.O_RDONLY) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def own_directory(parent: Path, prefix: str) -> Iterator[Path]:
    """A new directory that is removed afterwards or, if this process is killed, by `remove_abandoned`."""
    path = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
    with _opened(path) as descriptor:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            (path / _CLAIMED).touch()
            yield path
        finally:
            shutil.rmtree(path, ignore_errors=True)


def remove_abandoned(parent: Path, prefix: str) -> None:
    for path in parent.glob(f"{prefix}*"):
        with suppress(OSError), _opened(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW) as descriptor:
            if (path / _CLAIMED).exists() and _try_lock(descriptor):
                shutil.rmtree(path)


def held_elsewhere() -> Unavailable:
    return Unavailable("store_unavailable", "Another process holds the store's lock. Try again.")


@contextmanager
def locked(path: Path, *, exclusive: bool, patience: float = LOCK_SECONDS) -> Iterator[None]:
    """Locking a directory needs no room on the disk and no right to write."""
    give_up = time.monotonic() + patience
    with _opened(path) as descriptor:
        while not _try_lock(descriptor, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH):
            if time.monotonic() >= give_up:
                raise held_elsewhere()
            time.sleep(_POLL_SECONDS / 5)
        yield


class Pins:
    """Shared locks that keep files while long work needs them.

    One on a manifest stands for all the files of its entry, and one on their directory for every file.
    """

    def __init__(self) -> None:
        self._users: Counter[Path] = Counter()
        self._descriptors: dict[Path, int] = {}

    @contextmanager
    def holding(self, path: Path) -> Iterator[None]:
        """A file that is gone or unreadable is passed over, as the rest of its entry may be sound."""
        if path not in self._descriptors:
            with suppress(OSError, ValueError), disk_errors():
                self._descriptors[path] = os.open(path, os.O_RDONLY)
                _try_lock(self._descriptors[path], fcntl.LOCK_SH)
        self._users[path] += 1
        try:
            yield
        finally:
            self._users[path] -= 1
            if not self._users[path]:
                del self._users[path]
                if path in self._descriptors:
                    os.close(self._descriptors.pop(path))


def is_pinned(path: Path) -> bool:
    with suppress(OSError, ValueError), disk_errors(), _opened(path) as descriptor:
        return not _try_lock(descriptor)
    return False


class Turns:
    """Lets one task at a time, on any server, work on a name. Names share a fixed set of lock files."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._local: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)

    @asynccontextmanager
    async def take(self, name: str) -> AsyncIterator[None]:
        number = zlib.crc32(name.encode()) % _TURN_FILES
        async with self._local[number]:
            with ExitStack() as turn:
                # The next in line holds the gate, so a busy server cannot take one turn after another.
                with ExitStack() as gate:
                    await self._lock(f"{number}.gate", gate)
                    await self._lock(f"{number}.turn", turn)
                yield

    async def _lock(self, file: str, holder: ExitStack) -> None:
        descriptor = holder.enter_context(_opened(self._directory / file, os.O_RDWR | os.O_CREAT))
        while not _try_lock(descriptor):
            await asyncio.sleep(_POLL_SECONDS)
