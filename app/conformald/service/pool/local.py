"""Workers that are child processes, each behind a socket that the event loop reads itself."""

import asyncio
import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from conformald.progress import Step
from conformald.service.jobs import Job, Limits, Workspace
from conformald.service.loaded import WARMING
from conformald.service.pool.frames import HEADER, LogLine, framed
from conformald.service.pool.pool import Pool
from conformald.service.pool.worker import Done, Worker
from conformald.service.quota import cpu_quota, memory_quota
from conformald.service.settings import ServiceSettings

log = logging.getLogger("conformald.service")

_COMMAND = (sys.executable, "-P", "-m", "conformald.service.pool.process")
_THREAD_VARIABLES = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_GRACE_SECONDS = 1.0  # for a stopped job to reach a checkpoint, before its process is killed
_LONGEST_PAUSE = 10.0


class _Process(Worker, asyncio.Protocol):
    def __init__(
        self, pool: Pool, process: subprocess.Popen[bytes], warm_seconds: float, *, spare: bool
    ) -> None:
        super().__init__(spare=spare)
        self.lost = asyncio.Event()
        self.has_served = False
        self._pool = pool
        self._process = process
        self._warm_seconds = warm_seconds
        self._received = bytearray()
        self._done: Done | None = None
        self._killer: asyncio.TimerHandle | None = None
        self._was_killed = False
        self._on_warm: asyncio.Event | None = None

    def warm(self, setup: bytes, warmed: asyncio.Event) -> None:
        """Join the pool once the process has warmed up, and set `warmed`."""
        self._on_warm = warmed
        self._send(setup)

    def start(self, job: Job[Any], seconds: float, done: Done) -> None:
        self._done = done
        self._send(pickle.dumps(job, pickle.HIGHEST_PROTOCOL))

    def stop(self) -> None:
        if not self._killer:
            self._send(b"")
            self._kill_later()

    def ending(self) -> str:
        status = self._process.returncode
        if self._was_killed:
            return "was killed because its job would not stop,"
        if status == -signal.SIGKILL:
            return "was killed, as happens when memory runs out,"
        return f"ended with status {status}" + (f" ({signal.strsignal(-status)})" if status < 0 else "")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._received += data
        while len(received := self._received) >= HEADER.size:
            end = HEADER.size + HEADER.unpack_from(received)[0]
            if len(received) < end:
                return
            self._received = received[end:]
            self._message_received(memoryview(received)[HEADER.size : end])

    def _message_received(self, message: memoryview) -> None:
        outcome = pickle.loads(message) if message else None
        if isinstance(outcome, LogLine):
            log.log(outcome.level, "%s", outcome.text)
        elif isinstance(outcome, Step):
            was_warming, self.step = self._is_warming(), outcome
            if self._killer and was_warming != self._is_warming():
                self._kill_later()
        elif self._done:
            self._spare_its_life()
            done, self._done = self._done, None
            done(outcome)
        elif self._on_warm:
            self.has_served = True
            self._on_warm.set()
            self._pool.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._spare_its_life()
        self.lost.set()

    def _send(self, message: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(framed(message))

    def _is_warming(self) -> bool:
        return self.step is not None and self.step.stage == WARMING

    def _kill_later(self) -> None:
        self._spare_its_life()
        seconds = self._warm_seconds if self._is_warming() else _GRACE_SECONDS
        self._killer = asyncio.get_running_loop().call_later(seconds, self._kill)

    def _kill(self) -> None:
        self._was_killed = True
        self._process.kill()

    def _spare_its_life(self) -> None:
        if self._killer:
            self._killer.cancel()
            self._killer = None


class _Supervisor:
    def __init__(self, pool: Pool, threads: int, warm_seconds: float) -> None:
        self._warm_seconds = warm_seconds
        self._pool = pool
        self._environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        if not any(name in os.environ for name in _THREAD_VARIABLES):
            self._environment |= dict.fromkeys(_THREAD_VARIABLES, str(threads))
        self._compiled = asyncio.Event()

    async def keep_one(self, setup: bytes, *, spare: bool, compiles: bool) -> None:
        """Replace a process whenever it ends, more and more slowly while none gets as far as serving."""
        pause = 0.0
        while True:
            try:
                has_served = await self._run_one(setup, spare=spare, compiles=compiles)
            except OSError as error:
                log.error("A worker could not be started: %s", error)
                has_served = False
            self._pool.metrics.worker_restarts.inc()
            pause = 0.0 if has_served else min(2 * pause + 0.1, _LONGEST_PAUSE)
            await asyncio.sleep(pause)

    async def _run_one(self, setup: bytes, *, spare: bool, compiles: bool) -> bool:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            # In a session of its own, Ctrl-C does not reach it, so it can finish while the server drains.
            process = subprocess.Popen(
                _COMMAND, stdin=theirs.fileno(), env=self._environment, start_new_session=True
            )
            theirs.close()
            try:
                worker = _Process(self._pool, process, self._warm_seconds, spare=spare)
                await self._serve(worker, ours, setup, compiles=compiles)
                with suppress(subprocess.TimeoutExpired):  # killing it now would hide why it is ending
                    await asyncio.to_thread(process.wait, _GRACE_SECONDS)
            finally:
                process.kill()
                await asyncio.to_thread(process.wait)
        log.warning("Worker %d %s and is being replaced.", process.pid, worker.ending())
        return worker.has_served

    async def _serve(
        self, worker: _Process, connection: socket.socket, setup: bytes, *, compiles: bool
    ) -> None:
        transport, _ = await asyncio.get_running_loop().create_unix_connection(
            lambda: worker, sock=connection
        )
        try:
            if not compiles:  # the first start compiles for a minute; the others then load its cache
                await self._compiled.wait()
            worker.warm(setup, self._compiled)
            await worker.lost.wait()
        finally:
            transport.abort()
        if worker.has_served:
            self._pool.remove(worker)


async def run_processes(pool: Pool, settings: ServiceSettings, files: Path, limits: Limits) -> None:
    processors = cpu_quota()
    count = settings.workers or processors
    supervisor = _Supervisor(pool, threads=max(1, processors // count), warm_seconds=settings.job_timeout)
    cache_bytes = settings.worker_cache_bytes or memory_quota() // (4 * (count + 1))
    async with asyncio.TaskGroup() as group:
        for index in range(count + 1):
            spare = index == count
            setup = pickle.dumps(Workspace(files, limits, cache_bytes, spare=spare))
            group.create_task(supervisor.keep_one(setup, spare=spare, compiles=index == 0))
