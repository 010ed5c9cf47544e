"""From an entry's files to its documents and arrays."""

import hashlib
import io
import json
import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformald.service.store.entries import ARRAY, Entry
from conformald.service.store.files import LARGE_BYTES, digest_in, disk_errors, is_intact
from conformald.service.store.mapping import mapped

Arrays = dict[str, NDArray[Any]]


class FileReader:
    """Checks each file against its name. Arrays are read-only; a large one in one piece is mapped."""

    def __init__(self, directory: Path, entry: Entry) -> None:
        self.entry = entry
        self._directory = directory
        self._arrays: Arrays = {}
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._mapped: dict[Path, int] = {}

    def document(self, part: str) -> bytes:
        return b"".join(self._content(file).data for file in self.entry.files(part))

    def meta(self) -> Any:
        return json.loads(self.document("meta"))

    def arrays(self) -> Arrays:
        self._arrays = {name: self._array(name) for name in self.entry.array_names()}
        return dict(self._arrays)

    def files_of(self, array: NDArray[Any]) -> list[str]:
        """The files that this very array was read from, if it was."""
        return next(
            (self.entry.files(ARRAY + name) for name, own in self._arrays.items() if own is array), []
        )

    def start_of(self, name: str, longer: NDArray[Any]) -> list[tuple[str, int]]:
        """The pieces of an array that has grown into `longer`, each with its count of rows."""
        own = self._arrays.get(name)
        if own is None or (own.dtype, own.shape[1:]) != (longer.dtype, longer.shape[1:]):
            return []
        return [(file, self._shapes[file][0]) for file in self.entry.files(ARRAY + name)]

    def tampered(self) -> bool:
        """Whether a mapped file was written to since its check, which changes the array under its user."""
        try:
            return any(path.stat().st_mtime_ns != written for path, written in self._mapped.items())
        except FileNotFoundError:
            return False  # the mapping outlives the name

    def _array(self, name: str) -> NDArray[Any]:
        pieces = [self._piece(file) for file in self.entry.files(ARRAY + name)]
        array = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        array.flags.writeable = False
        return array

    def _piece(self, file: str) -> NDArray[Any]:
        content = self._content(file)
        start = 10 + int.from_bytes(content[8:10].data, "little")
        shape, dtype = _layout(content[8:start].tobytes())
        self._shapes[file] = shape
        return content[start:].view(dtype).reshape(shape)

    def _content(self, file: str) -> NDArray[np.uint8]:
        path = self._directory / file
        try:
            with disk_errors(), path.open("rb", buffering=0) as stream:
                status = os.fstat(stream.fileno())
                if status.st_size < LARGE_BYTES or path.suffix != ".npy":
                    data = stream.readall()
                    if hashlib.sha256(data).hexdigest() == digest_in(file):
                        return np.frombuffer(data, np.uint8)
                elif _was_intact(path, status.st_ino, status.st_mtime_ns, status.st_ctime_ns):
                    self._mapped[path] = status.st_mtime_ns
                    return mapped(stream.fileno(), status.st_size)
        except OSError as error:
            raise self.entry.damaged(file, f"cannot be read ({error.strerror})") from error
        raise self.entry.damaged(file, "does not match its checksum")


@lru_cache(maxsize=4096)
def _was_intact(path: Path, *stamps: int) -> bool:
    """A large file is hashed once, and not again for each version of a model that keeps it."""
    return is_intact(path)


@lru_cache(maxsize=1024)
def _layout(header: bytes) -> tuple[tuple[int, ...], np.dtype[Any]]:
    shape, _, dtype = np.lib.format.read_array_header_1_0(io.BytesIO(header))
    return shape, dtype
