"""Compressed files, opened only as far as the limits allow."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import copyfileobj
from tempfile import NamedTemporaryFile
from typing import Any

from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.tables.formats.decoding import CHUNK, unknown_format
from conformald.tables.options import TableLimits

_STREAMS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
COMPRESSIONS = ("zip", *_STREAMS)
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


@contextmanager
def scratch_file(folder: Path | None) -> Iterator[Path]:
    with NamedTemporaryFile(dir=folder, prefix="expanded-") as file:
        yield Path(file.name)


def expand(compression: str, path: Path, destination: Path, limits: TableLimits) -> None:
    with destination.open("wb") as expanded:
        for chunk in _expanded_chunks(compression, path, limits):
            checkpoint()
            limits.check_expanded(expanded.tell() + len(chunk))
            expanded.write(chunk)


def repack(path: Path, destination: Path, limits: TableLimits) -> None:
    """Write the archive again in the plainest way, for readers that are stricter than zipfile."""
    with open_zip(path, limits) as archive, zipfile.ZipFile(destination, "w") as plain:
        for name, member in {
            m.filename.replace("\\", "/").lstrip("./"): m for m in archive.infolist()
        }.items():
            checkpoint()
            with archive.open(member) as source, plain.open(name or "_", "w", force_zip64=True) as target:
                copyfileobj(source, target)


def _expanded_chunks(compression: str, path: Path, limits: TableLimits) -> Iterator[bytes]:
    """Apart from the writing, whose errors say nothing of the file."""
    if compression != "zip":
        # An OSError is how bz2 reports bad data.
        with (
            damaged_if(compression, *_FAILURES, lzma.LZMAError, OSError),
            _STREAMS[compression](path) as source,
        ):
            yield from iter(lambda: source.read(CHUNK), b"")
        return
    with open_zip(path, limits) as archive:
        members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
        if len(members) != 1:
            raise unknown_format(f"is a zip archive of {len(members)} files, not of one table")
        with archive.open(members[0]) as member:
            yield from iter(lambda: member.read(CHUNK), b"")
