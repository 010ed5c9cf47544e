"""The registry of datasets and models, their store, and the workers that compute. No HTTP."""

from conformald.service.errors import (
    Busy,
    Damaged,
    DeadlineExceeded,
    Forbidden,
    InvalidBody,
    NotFound,
    StorageFull,
    StoreUnusable,
    Unavailable,
    WorkerFailure,
)
from conformald.service.making import Saved
from conformald.service.parsing import Body
from conformald.service.service import Service
from conformald.service.settings import ServiceSettings

__all__ = [
    "Body",
    "Busy",
    "Damaged",
    "DeadlineExceeded",
    "Forbidden",
    "InvalidBody",
    "NotFound",
    "Saved",
    "Service",
    "ServiceSettings",
    "StorageFull",
    "StoreUnusable",
    "Unavailable",
    "WorkerFailure",
]
