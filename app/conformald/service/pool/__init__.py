"""One queue of jobs, served by local processes or by a Dask cluster."""

from conformald.service.pool.pool import Pool, deadline_exceeded
from conformald.service.pool.supply import worker_supply

__all__ = ["Pool", "deadline_exceeded", "worker_supply"]
