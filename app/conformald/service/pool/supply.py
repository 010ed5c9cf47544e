"""Where a pool's workers come from."""

from collections.abc import Callable, Coroutine
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from conformald.service.errors import Unavailable
from conformald.service.jobs import Limits
from conformald.service.pool.local import run_processes
from conformald.service.pool.pool import Pool
from conformald.service.settings import ServiceSettings

# Adds workers to the pool and replaces lost ones until it is cancelled; then stops them all.
Supply = Callable[[Pool, ServiceSettings, Path, Limits], Coroutine[Any, Any, None]]


def worker_supply(settings: ServiceSettings) -> Supply:
    if not settings.dask_scheduler:
        return run_processes
    if find_spec("distributed") is None:
        raise Unavailable(
            "cluster_not_installed",
            "dask_scheduler is set, but Dask is not installed. Install conformald with its `cluster` extra.",
        )
    from conformald.service.pool.cluster import follow_cluster

    return follow_cluster
