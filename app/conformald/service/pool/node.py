"""What runs inside a Dask worker. It shares no disk with the server, so it keeps copies of the files."""

import hashlib
import pickle
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

from distributed import secede

from conformald.errors import Interrupted
from conformald.service.jobs import Job, Limits, Workspace
from conformald.service.quota import memory_quota
from conformald.service.store import disk_errors

PIECE_BYTES = 4 << 20


class _Lane:
    """One job at a time, with models of its own, so that no model is used by two threads."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.is_free = threading.Lock()
        self.stopped = -1  # number of the latest job that the server gave up on


class _Tenant:
    """All that this worker keeps for one server."""

    def __init__(self, parent: str, limits: Limits, cache_bytes: int) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="conformald-", dir=parent))
        self.lanes = {
            spare: _Lane(Workspace(self.root / "files", limits, cache_bytes, spare=spare))
            for spare in (False, True)
        }


_tenants: dict[str, _Tenant] = {}


@cache
def source_digest() -> str:
    """Jobs name functions and carry their arguments, so a server and its workers need the very same code."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()[:12]


def admit_server(
    server: str,
    connected: Collection[str],
    limits: bytes,
    cache_bytes: int | None = None,
    *,
    dask_worker: Any,
) -> None:
    """Start afresh for this server, and clear up after those that went away without a word."""
    for other in list(_tenants):
        if other == server or other not in connected:
            dismiss_server(other)
    cache_bytes = cache_bytes or (dask_worker.memory_manager.memory_limit or memory_quota()) // 8
    _tenants[server] = _Tenant(dask_worker.local_directory, pickle.loads(limits), cache_bytes)


def drop_models(server: str) -> None:
    """For a worker that Dask has paused for its memory, which gets no job that could free any."""
    for lane in _tenants[server].lanes.values():
        if lane.is_free.acquire(blocking=False):
            lane.workspace.models.drop()
            lane.is_free.release()


def dismiss_server(server: str) -> None:
    if tenant := _tenants.pop(server, None):
        for lane in tenant.lanes.values():
            lane.stopped = sys.maxsize
        shutil.rmtree(tenant.root, ignore_errors=True)


def write_piece(server: str, name: str, offset: int, piece: bytes) -> None:
    path = _tenants[server].root / name
    with disk_errors():
        path.parent.mkdir(parents=True, exist_ok=True)
        if not offset:
            path.unlink(missing_ok=True)  # an earlier copy may be mapped, and must not change
        with path.open("ab") as file:
            file.write(piece)


def read_piece(server: str, name: str, offset: int) -> bytes:
    with (_tenants[server].root / name).open("rb") as file:
        file.seek(offset)
        return file.read(PIECE_BYTES)


def remove(server: str, names: Collection[str]) -> None:
    for path in (_tenants[server].root / name for name in names):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def stop(server: str, spare: bool, number: int) -> None:
    lane = _tenants[server].lanes[spare]
    lane.stopped = max(lane.stopped, number)


def run(server: str, spare: bool, number: int, pickled: bytes, seconds: float) -> tuple[bytes, list[str]]:
    """The job's outcome and the files that it staged. Its paths are relative to the tenant's root."""
    secede()  # frees Dask's thread for the other lane
    tenant = _tenants[server]
    lane = tenant.lanes[spare]
    deadline = time.monotonic() + seconds

    def check() -> None:
        # Dask cannot cancel a running task, and the server may be gone, so the task watches the clock.
        if lane.stopped >= number or time.monotonic() > deadline:
            raise Interrupted("stopped", "The work is no longer wanted.")

    job: Job[Any] = pickle.loads(pickled)
    if isinstance(job.body, Path):
        job = job._replace(body=tenant.root / job.body)
    staging = job.staging and tenant.root / job.staging
    if staging:
        with disk_errors():
            staging.mkdir(parents=True, exist_ok=True)
    with lane.is_free:
        outcome = lane.workspace.execute(job._replace(staging=staging), check)
    return outcome, [path.name for path in staging.iterdir()] if staging else []
