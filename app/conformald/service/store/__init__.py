"""Datasets and models on disk: a SQLite catalogue, and immutable files named by their content."""

from conformald.service.store.drafting import FileWriter
from conformald.service.store.entries import Draft, Entry, Kind, Receipt
from conformald.service.store.files import disk_errors
from conformald.service.store.reading import FileReader
from conformald.service.store.store import Store, is_cancelled
from conformald.service.store.writer import Superseded, past_memory_limit

__all__ = [
    "Draft",
    "Entry",
    "FileReader",
    "FileWriter",
    "Kind",
    "Receipt",
    "Store",
    "Superseded",
    "disk_errors",
    "is_cancelled",
    "past_memory_limit",
]
