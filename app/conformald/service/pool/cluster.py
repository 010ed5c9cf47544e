"""Workers that belong to a Dask cluster, followed as they come and go."""

import asyncio
import logging
import pickle
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from distributed import Client, Security
from distributed.scheduler import heartbeat_interval

from conformald.modeling import warm_up
from conformald.service.jobs import Limits
from conformald.service.pool import node
from conformald.service.pool.pool import Pool
from conformald.service.pool.remote import Remote
from conformald.service.settings import ServiceSettings

log = logging.getLogger("conformald.service")

_POLL_SECONDS = 0.25
_PAUSE_SECONDS = 1.0  # before another try at a scheduler or a worker that failed
_REPLY_SECONDS = 30.0
_FAREWELL_SECONDS = 2.0
_SILENT_SECONDS = 2.0  # on top of two missed heartbeats
_MOVE_LONG_SECONDS = 15.0  # a factorisation silences a healthy worker, and its work should not be thrown away


class _Health(NamedTuple):
    is_paused: bool
    is_silent: bool


async def follow_cluster(pool: Pool, settings: ServiceSettings, files: Path, limits: Limits) -> None:
    while True:
        try:
            async with Client(
                settings.dask_scheduler,
                security=_security(settings),
                asynchronous=True,
                set_as_default=False,
                timeout=_REPLY_SECONDS,
            ) as client:
                await _Cluster(client, pool, files, limits, settings.worker_cache_bytes).follow()
        except Exception as error:  # Dask has no base class for the ways in which a connection fails
            log.warning("No connection to the Dask scheduler at %s: %r", settings.dask_scheduler, error)
        await asyncio.sleep(_PAUSE_SECONDS)


def _security(settings: ServiceSettings) -> Security | None:
    if not settings.dask_tls_cert:
        return None  # Dask's own configuration applies
    return Security(
        require_encryption=True,
        tls_ca_file=str(settings.dask_tls_ca_file),
        tls_client_cert=str(settings.dask_tls_cert),
        tls_client_key=settings.dask_tls_key and str(settings.dask_tls_key),
    )


def _connected_clients(dask_scheduler: Any) -> list[str]:
    return list(dask_scheduler.clients)


class _Cluster:
    """One connection to a scheduler."""

    def __init__(
        self, client: Client, pool: Pool, files: Path, limits: Limits, cache_bytes: int | None
    ) -> None:
        self._client = client
        self._pool = pool
        self._files = files
        self._limits = pickle.dumps(limits)
        self._cache_bytes = cache_bytes
        self._members: dict[str, asyncio.Task[None]] = {}
        self._serving: dict[str, Remote] = {}
        self._suspended_at: dict[Remote, float] = {}
        self._heartbeats: dict[
            tuple[str, float], float
        ] = {}  # each worker's latest, and when we first saw it

    async def follow(self) -> NoReturn:
        try:
            while True:
                self._update(await self._poll())
                await asyncio.sleep(_POLL_SECONDS)
        finally:
            await self._leave()

    async def _poll(self) -> dict[str, _Health]:
        """Gives up as soon as the client notices a loss, rather than wait out Dask's tries to reconnect."""
        if self._client.scheduler is None:
            raise ConnectionError("the connection was lost")
        asked = asyncio.ensure_future(self._client.scheduler.identity(n_workers=-1))
        try:
            async with asyncio.timeout(_REPLY_SECONDS):
                while self._client.status == "running":
                    if (await asyncio.wait([asked], timeout=_POLL_SECONDS))[0]:
                        return self._health_of(asked.result()["workers"])
            raise ConnectionError("the connection was lost")
        finally:
            asked.cancel()

    def _health_of(self, workers: dict[str, dict[str, Any]]) -> dict[str, _Health]:
        """Silence is timed by our own clock, as the scheduler's may differ."""
        now, patience = time.monotonic(), _SILENT_SECONDS + 2 * heartbeat_interval(len(workers))
        latest = [(address, worker["last_seen"]) for address, worker in workers.items()]
        self._heartbeats = {beat: self._heartbeats.get(beat, now) for beat in latest}
        return {
            address: _Health(workers[address]["status"] == "paused", now - seen > patience)
            for (address, _), seen in self._heartbeats.items()
        }

    def _update(self, workers: dict[str, _Health]) -> None:
        for address, member in list(self._members.items()):
            if address not in workers or member.done():
                self._members.pop(address).cancel()
        for address in workers.keys() - self._members.keys():
            self._members[address] = asyncio.create_task(self._employ(address))
        for address in self._serving.keys() & workers.keys():
            self._check(self._serving[address], workers[address])

    def _check(self, remote: Remote, health: _Health) -> None:
        if not any(health):
            if self._suspended_at.pop(remote, None):
                log.info("The Dask worker at %s is back.", remote.address)
                for lane in remote.lanes:
                    self._pool.resume(lane)
            return
        if remote not in self._suspended_at:
            self._suspended_at[remote] = time.monotonic()
            state = "is paused for lack of memory" if health.is_paused else "does not respond"
            log.warning("The Dask worker at %s %s, and gets no work until it is back.", remote.address, state)
            if health.is_paused:
                remote.in_background(remote.call(node.drop_models))
        move_long = time.monotonic() - self._suspended_at[remote] > _MOVE_LONG_SECONDS
        self._pool.suspend(remote.lanes, move_long=move_long)

    async def _employ(self, address: str) -> None:
        remote = Remote(self._client, address, self._files, self._pool.metrics)
        try:
            if difference := await self._difference(address):
                log.error(
                    "The Dask worker at %s gets no work: %s Install the same on both.", address, difference
                )
                await asyncio.Future()  # until it leaves
            await remote.compute(warm_up)
            connected = await self._client.run_on_scheduler(_connected_clients)
            await remote.call(node.admit_server, connected, self._limits, self._cache_bytes)
        except Exception as error:
            log.warning("The Dask worker at %s cannot serve: %r", address, error)
        else:
            await self._serve(remote)
        await asyncio.sleep(_PAUSE_SECONDS)

    async def _difference(self, address: str) -> str | None:
        """How the worker's conformald differs from ours, if it does."""

        def identify() -> tuple[str, str]:  # nested, so that it is sent whole to a worker that lacks it
            try:
                from importlib import import_module, metadata

                theirs = import_module("conformald.service.pool.node")
                return metadata.version("conformald"), getattr(theirs, "source_digest", lambda: "older")()
            except ImportError:
                return "none", "none"

        theirs = tuple((await self._client.run(identify, workers=[address]))[address])
        ours = version("conformald"), node.source_digest()
        if theirs == ours:
            return None
        return "its conformald has version {} and source {}, and this server's {} and {}.".format(
            *theirs, *ours
        )

    async def _serve(self, remote: Remote) -> None:
        self._serving[remote.address] = remote
        for lane in remote.lanes:
            self._pool.add(lane)
        try:
            await remote.broken.wait()
        finally:
            remote.abandon()
            self._serving.pop(remote.address, None)
            self._suspended_at.pop(remote, None)
            self._pool.metrics.worker_restarts.inc()
            for lane in remote.lanes:
                self._pool.remove(lane)

    async def _leave(self) -> None:
        for member in self._members.values():
            member.cancel()
        await asyncio.gather(*self._members.values(), return_exceptions=True)
        with suppress(Exception):  # what stays behind is cleared when the next server connects
            async with asyncio.timeout(_FAREWELL_SECONDS):
                await self._client.run(node.dismiss_server, self._client.id, on_error="ignore")
