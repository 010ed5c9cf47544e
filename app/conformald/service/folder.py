"""Serving a folder of bundles. Each is imported into a private store, so a file may change at any time."""

import asyncio
import logging
import os
import re
from functools import partial
from pathlib import Path
from stat import S_ISREG

from conformald.errors import ConformaldError, InvalidInput
from conformald.schemas.datasets import NAME_PATTERN, NAME_RULE
from conformald.service.errors import Damaged, NotFound, Unavailable
from conformald.service.jobs import Job
from conformald.service.making import Making
from conformald.service.store import Kind, is_cancelled
from conformald.service.tasks import bundles

log = logging.getLogger("conformald.service")

Stamp = tuple[int, ...]  # changes whenever a file does

_SUFFIX = ".bundle"
_POLL_SECONDS = 0.5
_GONE_AFTER_POLLS = 4  # a file that is removed and then copied anew is only replaced
_RETRY_SECONDS = 10  # for a sound file that found no worker or no room


class Folder:
    def __init__(self, path: Path, service: Making, max_bytes: int, timeout: float) -> None:
        self.loaded = asyncio.Event()  # every file has been tried once
        self._path = path
        self._service = service
        self._task = partial(bundles.take_in, limit=max_bytes, keep_version=True)
        self._timeout = timeout
        self._tried: dict[str, Stamp] = {}
        self._retry_at: dict[str, float] = {}
        self._refusals: dict[str, str] = {}
        self._missed: dict[str, int] = {}
        self._readable = True
        service.counters.bundles_refused.set_function(lambda: len(self._refusals))

    async def follow(self) -> None:
        while not is_cancelled():
            await self._service.pool.wait_ready()
            if (found := await self._look()) is not None:
                await self._drop_absent(found)
                await self._load_changed(found)
                self.loaded.set()
            await asyncio.sleep(_POLL_SECONDS)

    def absence(self, kind: Kind, name: str) -> ConformaldError:
        """The error for a name that is not served."""
        if kind == "model" and not self.loaded.is_set():
            return Unavailable("not_ready", "The models are still being loaded. Ask again shortly.")
        if kind == "model" and name in self._refusals:
            return Damaged("damaged", f"The file {name}{_SUFFIX} is not served. {self._refusals[name]}")
        return NotFound(
            f"{kind}_not_found",
            f"There is no {kind} named {name!r:.100}. This server has only its folder's bundles.",
        )

    async def _look(self) -> dict[str, Stamp] | None:
        """A folder that cannot be read is not an empty one."""
        try:
            found = await asyncio.to_thread(_stamps, self._path)
        except OSError as error:
            if self._readable:
                log.warning("The folder %s cannot be read (%s). Its models stay.", self._path, error.strerror)
            found = None
        self._readable = found is not None
        return found

    async def _load_changed(self, found: dict[str, Stamp]) -> None:
        now = asyncio.get_running_loop().time()
        waiting = iter(
            name
            for name in sorted(found)
            if found[name] != self._tried.get(name) or self._retry_at.get(name, now) < now
        )

        async def load_some() -> None:
            while not is_cancelled() and (name := next(waiting, None)) is not None:
                await self._load(name, found[name])

        # While it serves, one at a time leaves the other workers to the requests.
        async with asyncio.TaskGroup() as loaders:
            for _ in range(1 if self.loaded.is_set() else max(1, self._service.pool.width)):
                loaders.create_task(load_some())

    async def _load(self, name: str, stamp: Stamp) -> None:
        path, clock = self._path / (name + _SUFFIX), asyncio.get_running_loop().time
        self._tried[name] = stamp
        self._retry_at.pop(name, None)
        try:
            if not re.fullmatch(NAME_PATTERN, name):
                raise InvalidInput("invalid_name", NAME_RULE)
            await self._service.save(
                "model", name, Job(self._task, path, brief=False), clock() + self._timeout
            )
        except (ConformaldError, OSError) as error:
            log.warning("%s is not loaded; any earlier model of that name stays. %s", path, error)
            self._refusals[name] = getattr(error, "strerror", None) or str(error)
            if not isinstance(error, InvalidInput):
                self._retry_at[name] = clock() + _RETRY_SECONDS
        else:
            log.info("%s is loaded.", path)
            self._refusals.pop(name, None)

    async def _drop_absent(self, found: dict[str, Stamp]) -> None:
        self._missed = {name: self._missed.get(name, 0) + 1 for name in self._tried.keys() - found.keys()}
        for name in [name for name, polls in self._missed.items() if polls >= _GONE_AFTER_POLLS]:
            self._refusals.pop(name, None)
            try:
                await self._service.store.delete("model", name)
                log.info("The model %s is no longer served, as its file is gone.", name)
            except NotFound:
                pass
            except ConformaldError:
                continue  # at the next look
            del self._tried[name]
            self._retry_at.pop(name, None)


def _stamps(folder: Path) -> dict[str, Stamp]:
    """By model's name. Links are followed, as Kubernetes fills a volume with them."""
    found: dict[str, Stamp] = {}
    with os.scandir(folder) as files:
        for file in files:
            if file.name.endswith(_SUFFIX) and not file.name.startswith("."):
                name = file.name.removesuffix(_SUFFIX)
                try:
                    status = file.stat()
                except FileNotFoundError:
                    continue
                except OSError:
                    found[name] = ()  # loading it says what is wrong, and the other files go on
                    continue
                if S_ISREG(status.st_mode):
                    found[name] = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return found
