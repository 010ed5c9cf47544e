"""One queue of jobs, served by local processes or by a Dask cluster."""

from conformald.service.pool.pool import Pool, deadline_exceeded
from conformald.service.pool.supply import worker_supply
from conformald.service.pool.tickets import request_id

__all__ = ["Pool", "deadline_exceeded", "request_id", "worker_supply"]
