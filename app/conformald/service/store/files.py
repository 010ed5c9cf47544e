"""Files named by the SHA-256 of their bytes: `.npy` for arrays, `.json` and `.entry` for the rest.

Large arrays are shared among entries and mapped into memory. Every other file also bears a tag of the
write that made it, so that damage to it harms no other dataset or model.
"""

import errno
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from conformald.service.errors import StorageFull, Unavailable

FILE_NAME = re.compile(r"[0-9a-f]{64}(\.[0-9a-f]{8})?\.(npy|json|entry)")
LARGE_BYTES = 1 << 18


def storage_full() -> StorageFull:
    return StorageFull(
        "storage_full",
        "The disk is full, so this request changed nothing. Delete datasets or models, or enlarge it.",
    )


@contextmanager
def disk_errors() -> Iterator[None]:
    """Name the several ways of running out of room, descriptors or memory. None of them is damage."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise storage_full() from error
        if error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOLCK):
            raise Unavailable(
                "out_of_resources",
                f"The server could not open a file ({error.strerror}), so this request changed nothing. "
                "Try again; if it recurs, raise the server's limit on open files or memory.",
            ) from error
        raise


def digest_in(file: str) -> str:
    return file.partition(".")[0]


def is_intact(path: Path) -> bool:
    # Read rather than mapped, so that checking an array does not make it resident.
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == digest_in(path.name)


def fault_of(path: Path) -> str | None:
    """What is wrong with a stored file, if anything."""
    try:
        with disk_errors():
            return None if is_intact(path) else "does not match its checksum"
    except (OSError, ValueError) as error:  # a damaged catalogue may give any name
        return f"cannot be read ({getattr(error, 'strerror', error)})"


def stored_files(directory: Path) -> set[str]:
    """The names that a store could have given. Others are never touched."""
    return {path.name for path in directory.glob("*") if FILE_NAME.fullmatch(path.name)}


def flush(path: Path) -> None:
    """Wait until a file's bytes, or a directory's names, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
