"""Compressed files, opened only as far as the limits allow."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.tables.formats.decoding import CHUNK
from conformald.tables.options import TableLimits

# RuntimeError is how zipfile reports a password or an unknown method.
_FAILURES = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError, ValueError)


@contextmanager
def damaged_if(kind: str, *failures: type[BaseException]) -> Iterator[None]:
    """Report a reader's own errors as a damaged file."""
    try:
        yield
    except failures as error:
        reason = ascii(str(error).partition("\n")[0][:150])
        raise InvalidInput(
            "damaged_file",
            f"The file starts as {kind} but cannot be read ({reason}). It may be cut short or protected "
            "by a password. Save it again, and send its raw bytes.",
        ) from None


@contextmanager
def open_zip(path: Path, limits: TableLimits) -> Iterator[zipfile.ZipFile]:
    """The archive, whose members zipfile never expands past the sizes that are checked here."""
    with damaged_if("a zip archive, as xlsx and npz do,", *_FAILURES), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.check_expanded(sum(member.file_size for member in members))
        for member in members:
            # Only deflate expands in bounded steps.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("only the deflate method is supported")
            if member.header_offset < 0:
                raise zipfile.BadZipFile("its directory is corrupt")
        yield archive


def expand_gzip(path: Path, destination: Path, limits: TableLimits) -> None:
    with damaged_if("gzip", *_FAILURES), gzip.open(path) as source:
        expand(source, destination, limits)


def expand(source: IO[bytes] | gzip.GzipFile, destination: Path, limits: TableLimits) -> None:
    with destination.open("wb") as expanded:
        while chunk := source.read(CHUNK):
            checkpoint()
            limits.check_expanded(expanded.tell() + len(chunk))
            expanded.write(chunk)
