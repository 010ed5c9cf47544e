"""Datasets and models on disk: a SQLite catalogue, and immutable files named by their content."""

from conformald.service.store.entries import Draft, Entry, Kind
from conformald.service.store.files import FileReader, FileWriter, disk_errors
from conformald.service.store.store import Store
from conformald.service.store.writer import Superseded, past_memory_limit

__all__ = [
    "Draft",
    "Entry",
    "FileReader",
    "FileWriter",
    "Kind",
    "Store",
    "Superseded",
    "disk_errors",
    "past_memory_limit",
]
