"""Agreements between the servers on one directory. All rest on `flock`, which ends with its process."""

import asyncio
import fcntl
import os
import shutil
import tempfile
import zlib
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path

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


class Pins:
    """Shared locks that keep files from `remove_unpinned` while long work needs them."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._users: Counter[str] = Counter()
        self._descriptors: dict[str, int] = {}

    def add(self, files: Iterable[str]) -> None:
        """A file that is already gone is passed over; whoever reads it will say so."""
        for file in files:
            self._users[file] += 1
            if file not in self._descriptors:
                with suppress(OSError):
                    self._descriptors[file] = os.open(self._directory / file, os.O_RDONLY)
                    _try_lock(self._descriptors[file], fcntl.LOCK_SH)

    def remove(self, files: Iterable[str]) -> None:
        for file in files:
            self._users[file] -= 1
            if not self._users[file]:
                del self._users[file]
                if file in self._descriptors:
                    os.close(self._descriptors.pop(file))


def remove_unpinned(path: Path) -> None:
    with suppress(OSError), _opened(path) as descriptor:
        if _try_lock(descriptor):
            path.unlink()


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
