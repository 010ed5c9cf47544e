"""Files named by the SHA-256 of their bytes: `.npy` for arrays, `.json` for the rest. Never a pickle.

Large arrays are shared among entries and mapped into memory. Every other file also bears a tag of its
entry, so that damage to it harms no other.
"""

import errno
import hashlib
import io
import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformald.service.errors import StorageFull
from conformald.service.store.entries import Draft, Entry

Arrays = dict[str, NDArray[Any]]

FILE_NAME = re.compile(r"[0-9a-f]{64}(\.[0-9a-f]{8})?\.(npy|json)")

_ARRAY = "array:"
_LARGE_BYTES = 1 << 18


def storage_full() -> StorageFull:
    return StorageFull(
        "storage_full",
        "The disk is full, so this request changed nothing. Delete datasets or models, or enlarge it.",
    )


@contextmanager
def disk_errors() -> Iterator[None]:
    """Turn the several ways of running out of room into `StorageFull`."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise storage_full() from error
        raise


def is_intact(path: Path) -> bool:
    # Read rather than mapped, so that checking an array does not make it resident.
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == path.name.partition(".")[0]


def flush(path: Path) -> None:
    """Wait until a file's bytes, or a directory's names, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class FileReader:
    """Reads an entry's files, checking each against its name. Arrays are read-only; large ones are mapped."""

    def __init__(self, directory: Path, entry: Entry) -> None:
        self._directory = directory
        self._entry = entry
        self._arrays: Arrays = {}
        self._mapped: dict[Path, int] = {}

    def document(self, part: str) -> bytes:
        with self._checked(part) as path:
            return path.read_bytes()

    def meta(self) -> Any:
        return json.loads(self.document("meta"))

    def arrays(self) -> Arrays:
        names = [part.removeprefix(_ARRAY) for part in self._entry.parts if part.startswith(_ARRAY)]
        self._arrays = {name: self._array(_ARRAY + name) for name in names}
        return dict(self._arrays)

    def file_of(self, array: NDArray[Any]) -> str | None:
        """The file that this very array was read from, if it was."""
        parts = self._entry.parts
        return next((parts[_ARRAY + name] for name, own in self._arrays.items() if own is array), None)

    def tampered(self) -> bool:
        """Whether a mapped file was written to since its check, which changes the array under its user."""
        try:
            return any(path.stat().st_mtime_ns != written for path, written in self._mapped.items())
        except FileNotFoundError:
            return False  # the mapping outlives the name

    def _array(self, part: str) -> NDArray[Any]:
        with self._checked(part) as path:
            status = path.stat()
            mapped = status.st_size >= _LARGE_BYTES
            array = np.asarray(np.load(path, mmap_mode="r" if mapped else None, allow_pickle=False))
        if mapped:
            self._mapped[path] = status.st_mtime_ns
        array.flags.writeable = False
        return array

    @contextmanager
    def _checked(self, part: str) -> Iterator[Path]:
        file = self._entry.parts[part]
        try:
            if not is_intact(self._directory / file):
                raise self._entry.damaged(file, "does not match its checksum")
            yield self._directory / file
        except OSError as error:
            raise self._entry.damaged(file, f"cannot be read ({error.strerror})") from error


class FileWriter:
    """Writes a draft's files into a staging directory. Large arrays read by `source` are reused."""

    def __init__(self, directory: Path, source: FileReader | None = None) -> None:
        self._directory = directory
        self._source = source
        self._tag = f".{secrets.token_hex(4)}"

    def draft(self, summary: bytes, description: bytes, meta: Any, arrays: Arrays) -> Draft:
        parts = {
            "description": self._write(f"{self._tag}.json", description),
            "meta": self._write(f"{self._tag}.json", json.dumps(meta, allow_nan=False).encode()),
        }
        return Draft(summary, parts | {_ARRAY + name: self._array(array) for name, array in arrays.items()})

    def _array(self, array: NDArray[Any]) -> str:
        shared = array.nbytes >= _LARGE_BYTES
        if shared and self._source and (file := self._source.file_of(array)):
            return file
        array = np.asarray(array, order="C")
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(array))
        suffix = ".npy" if shared else f"{self._tag}.npy"
        return self._write(suffix, header.getvalue(), array.reshape(-1).view(np.uint8).data)

    def _write(self, suffix: str, *pieces: bytes | memoryview) -> str:
        digest = hashlib.sha256()
        for piece in pieces:
            digest.update(piece)
        name = digest.hexdigest() + suffix
        with disk_errors(), (self._directory / name).open("wb") as file:
            file.writelines(pieces)
        return name
