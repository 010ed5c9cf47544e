"""The server's side of one Dask worker: what it has been sent, and the jobs that it is running."""

import asyncio
import itertools
import logging
import pickle
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client

from conformald.errors import ConformaldError
from conformald.service.errors import Damaged
from conformald.service.jobs import Job, forget
from conformald.service.metrics import Metrics
from conformald.service.pool import node
from conformald.service.pool.worker import Done, Worker
from conformald.service.store import Entry, disk_errors

log = logging.getLogger("conformald.service")


class Remote:
    """A Dask worker, as one ordinary worker and one spare. `broken` is set if talking to it fails."""

    def __init__(self, client: Client, address: str, files: Path, metrics: Metrics) -> None:
        self.address = address
        self.broken = asyncio.Event()
        self.lanes = (_Lane(self, spare=False), _Lane(self, spare=True))
        self._client = client
        self._files = files
        self._metrics = metrics
        self._copies: dict[str, asyncio.Task[None]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def abandon(self) -> None:
        for task in (*self._tasks, *self._copies.values()):
            task.cancel()

    def in_background(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._ended)

    async def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run something quick on the worker's event loop, whatever its threads are doing."""
        answers = await self._client.run(function, self._client.id, *arguments, workers=[self.address])
        return answers[self.address]

    async def compute(self, function: Callable[..., Any], *arguments: Any) -> Any:
        future = self._client.submit(function, *arguments, workers=[self.address], pure=False)
        try:
            return await future
        finally:
            future.release()

    async def run(self, job: Job[Any], spare: bool, number: int, deadline: float) -> Any:
        """Carry the job's files there, run it, and bring back what it staged."""
        folder = f"jobs/{spare:d}-{number}"
        there = job._replace(staging=job.staging and Path(folder, "staging"))
        try:
            if job.source:
                await self._copy_entry(job.source)
            if isinstance(job.body, Path):
                await self._upload(job.body, f"{folder}/body")
                there = there._replace(body=Path(folder, "body"))
            seconds = deadline - asyncio.get_running_loop().time()
            reply, staged = await self.compute(
                node.run, self._client.id, spare, number, pickle.dumps(there), seconds
            )
            outcome = pickle.loads(reply)
            # A job that was stopped may have moved, and then its staging directory is another worker's.
            if job.staging and not isinstance(outcome, Exception) and self.lanes[spare].stopped < number:
                await _together(
                    self._download(f"{there.staging}/{file}", job.staging / file) for file in staged
                )
        except (ConformaldError, FileNotFoundError) as error:  # a caller that leaves takes its files along
            outcome = error
        except OSError as error:
            if error.filename != str(job.body):  # a bundle that cannot be read is no fault of the worker
                raise
            outcome = error
        if job.source and isinstance(outcome, Damaged):  # the server's copies may be sound, or mended later
            await self._remove_copies(set(job.source.parts.values()))
        if job.staging or isinstance(job.body, Path):
            await self.call(node.remove, [folder])
        if isinstance(job.task, partial) and job.task.func is forget:
            held = {
                file for lane in self.lanes for entry in lane.holds.values() for file in entry.parts.values()
            }
            await self._remove_copies(self._copies.keys() - held)
        return outcome

    async def _copy_entry(self, entry: Entry) -> None:
        for file in entry.parts.values():
            if file not in self._copies:
                self._copies[file] = asyncio.create_task(self._copy(entry, file))
        await _together(asyncio.shield(self._copies[file]) for file in entry.parts.values())

    async def _copy(self, entry: Entry, file: str) -> None:
        try:
            try:
                size = (self._files / file).stat().st_size
                await self._upload(self._files / file, f"files/{file}")
            except (FileNotFoundError, PermissionError) as error:
                raise entry.damaged(file, f"cannot be read ({error.strerror})") from error
        except ConformaldError:
            del self._copies[file]
            raise
        self._metrics.sent_bytes.inc(size)

    async def _remove_copies(self, files: set[str]) -> None:
        copied = [file for file in files if file in self._copies and self._copies[file].done()]
        for file in copied:
            del self._copies[file]
        await self.call(node.remove, [f"files/{file}" for file in copied])

    async def _upload(self, path: Path, name: str) -> None:
        with disk_errors(), path.open("rb") as file:
            for offset in itertools.count(0, node.PIECE_BYTES):
                piece = await asyncio.to_thread(file.read, node.PIECE_BYTES)
                await self.call(node.write_piece, name, offset, piece)
                if len(piece) < node.PIECE_BYTES:
                    return

    async def _download(self, name: str, path: Path) -> None:
        with disk_errors(), path.open("wb") as file:
            for offset in itertools.count(0, node.PIECE_BYTES):
                piece = await self.call(node.read_piece, name, offset)
                await asyncio.to_thread(file.write, piece)
                if len(piece) < node.PIECE_BYTES:
                    return

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if task.cancelled():  # by `abandon`, or by Dask, which cancels the futures of a lost worker
            self.broken.set()
        elif error := task.exception():
            log.warning("The Dask worker at %s failed: %r", self.address, error)
            self.broken.set()


async def _together(transfers: Iterable[Awaitable[None]]) -> None:
    """Let all of them end before raising the first error, so that none outlives its job."""
    for error in await asyncio.gather(*transfers, return_exceptions=True):
        if error is not None:
            raise error


class _Lane(Worker):
    def __init__(self, remote: Remote, *, spare: bool) -> None:
        super().__init__(spare=spare)
        self._remote = remote
        self._number = 0
        self.stopped = -1

    def start(self, job: Job[Any], seconds: float, done: Done) -> None:
        self._number += 1
        deadline = asyncio.get_running_loop().time() + seconds
        self._remote.in_background(self._run(job, self._number, deadline, done))

    def stop(self) -> None:
        self.stopped = self._number
        self._remote.in_background(self._remote.call(node.stop, self.spare, self._number))

    async def _run(self, job: Job[Any], number: int, deadline: float, done: Done) -> None:
        done(await self._remote.run(job, self.spare, number, deadline))
