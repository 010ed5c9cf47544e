"""Workers that belong to a Dask cluster, followed as they come and go."""

import asyncio
import logging
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from distributed import Client, Security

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
                await _Cluster(client, pool, files, limits).follow()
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

    def __init__(self, client: Client, pool: Pool, files: Path, limits: Limits) -> None:
        self._client = client
        self._pool = pool
        self._files = files
        self._limits = pickle.dumps(limits)
        self._members: dict[str, asyncio.Task[None]] = {}

    async def follow(self) -> NoReturn:
        try:
            while True:
                self._update(await self._addresses())
                await asyncio.sleep(_POLL_SECONDS)
        finally:
            await self._leave()

    async def _addresses(self) -> set[str]:
        """Gives up as soon as the client notices a loss, rather than wait out Dask's tries to reconnect."""
        asked = asyncio.ensure_future(self._client.nthreads())
        try:
            async with asyncio.timeout(_REPLY_SECONDS):
                while self._client.status == "running":
                    if (await asyncio.wait([asked], timeout=_POLL_SECONDS))[0]:
                        return set(asked.result())
            raise ConnectionError("the connection was lost")
        finally:
            asked.cancel()

    def _update(self, addresses: set[str]) -> None:
        for address, member in list(self._members.items()):
            if address not in addresses or member.done():
                self._members.pop(address).cancel()
        for address in addresses - self._members.keys():
            self._members[address] = asyncio.create_task(self._employ(address))

    async def _employ(self, address: str) -> None:
        remote = Remote(self._client, address, self._files, self._pool.metrics)
        try:
            await remote.compute(warm_up)
            connected = await self._client.run_on_scheduler(_connected_clients)
            await remote.call(node.admit_server, connected, self._limits)
        except Exception as error:
            log.warning("The Dask worker at %s cannot serve: %r", address, error)
        else:
            await self._serve(remote)
        await asyncio.sleep(_PAUSE_SECONDS)

    async def _serve(self, remote: Remote) -> None:
        for lane in remote.lanes:
            self._pool.add(lane)
        try:
            await remote.broken.wait()
        finally:
            remote.abandon()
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
