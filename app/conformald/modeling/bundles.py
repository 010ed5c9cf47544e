"""A model as one file: a ZIP archive of `bundle.json` and one `.npy` for each array. Never a pickle.

Nothing is compressed, so a bundle takes no more memory than its own size. The archive's comment, which
ends the file, is the SHA-256 of every byte before it. Equal models give equal bytes.
"""

import hashlib
import io
import json
import math
import os
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from conformald.atomic import replacing
from conformald.errors import ConformaldError, InvalidInput
from conformald.interrupt import checkpoint
from conformald.modeling.checking import checked
from conformald.modeling.limits import ModelLimits
from conformald.modeling.state import ModelState

File = str | os.PathLike[str] | IO[bytes]

FORMAT_VERSION = 1

_HEADER = "bundle.json"
_ARRAY = re.compile(r"([A-Za-z0-9_][A-Za-z0-9_./:-]{0,99})\.npy")
_UNSEALED = b"?" * 64
_MOST_HEADER_BYTES = 64 << 20
_MOST_MEMBERS = 1_000
_MOST_DIRECTORY_BYTES = 1 << 20
# What ends a ZIP archive: the ZIP64 record and its locator, if there are any, and the plain record.
_END = struct.Struct("<40xQ8x 4s16x 4s8xI6x")
_CHUNK_BYTES = 1 << 20
_DEFAULT_LIMITS = ModelLimits()


class _Header(BaseModel, strict=True):
    format: Literal["conformald-bundle"]
    format_version: int
    model_version: int = Field(ge=1, lt=2**53)
    meta: dict[str, Any]


def write_bundle(state: ModelState, file: File, model_version: int = 1) -> None:
    """Write to a path or an open file. A path gets the whole bundle at once, or stays as it was."""
    header = {
        "format": "conformald-bundle",
        "format_version": FORMAT_VERSION,
        "model_version": model_version,
        "meta": state.meta,
    }
    opened = replacing(Path(file)) if isinstance(file, str | os.PathLike) else nullcontext(file)
    with opened as sink, zipfile.ZipFile(_Sealer(sink), "w") as archive:
        archive.comment = _UNSEALED
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, allow_nan=False))
        for name, array in sorted(state.arrays.items()):
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array, order="C"), (1, 0), allow_pickle=False)


def read_bundle(file: File, limits: ModelLimits = _DEFAULT_LIMITS) -> ModelState:
    """The model in a path or a seekable file. Nothing in it is trusted."""
    return read_versioned_bundle(file, limits)[0]


def read_versioned_bundle(file: File, limits: ModelLimits) -> tuple[ModelState, int]:
    """The model, and the version that it had when it was written."""
    with Path(file).open("rb") if isinstance(file, str | os.PathLike) else nullcontext(file) as source:
        size = _check_seal(source)
        if (
            _directory_bytes(source, size) > _MOST_DIRECTORY_BYTES
        ):  # `zipfile` would hold all of it as objects
            raise _invalid(f"its list of members is longer than {_MOST_DIRECTORY_BYTES:,} bytes")
        with _malformed_is_refused(), zipfile.ZipFile(source) as archive:
            members = archive.infolist()
            if len(members) > _MOST_MEMBERS:
                raise _invalid(f"it has more than {_MOST_MEMBERS:,} members")
            if sum(member.file_size for member in members) > size or any(m.compress_type for m in members):
                raise _invalid("its members are compressed, or overlap")
            header = _read_header(archive)
            arrays = dict(_read_array(archive, item, limits) for item in members if item.filename != _HEADER)
            return checked(ModelState(header.meta, arrays), limits), header.model_version


class _Sealer(io.RawIOBase):
    """Passes an archive on, with the digest of all that went before in place of its comment."""

    def __init__(self, sink: IO[bytes]) -> None:
        self._sink = sink
        self._digest = hashlib.sha256()

    def write(self, data: Any) -> int:
        if data is _UNSEALED:
            data = self._digest.hexdigest().encode()
        self._digest.update(data)
        return self._sink.write(data)


def _invalid(fault: str) -> InvalidInput:
    return InvalidInput("invalid_bundle", f"The bundle is refused: {fault}. Export the model again.")


@contextmanager
def _malformed_is_refused() -> Iterator[None]:
    """A bundle that no release wrote can fail in any way while it is read."""
    try:
        yield
    except (MemoryError, ConformaldError):
        raise
    except Exception as error:
        raise _invalid("its parts do not make a model") from error


def _check_seal(source: IO[bytes]) -> int:
    """The file's size."""
    size = source.seek(0, os.SEEK_END)
    source.seek(0)
    start = source.read(30 + len(_HEADER))
    if not (start.startswith(b"PK") and start.endswith(_HEADER.encode())):
        raise _invalid("the file does not start as a bundle does")
    source.seek(0)
    digest, sealed = hashlib.sha256(), size - len(_UNSEALED)
    for offset in range(0, sealed, _CHUNK_BYTES):
        checkpoint()
        digest.update(source.read(min(_CHUNK_BYTES, sealed - offset)))
    if source.read(len(_UNSEALED)) != digest.hexdigest().encode():
        raise _invalid("it does not match its checksum, so it was cut short or altered")
    return size


def _directory_bytes(source: IO[bytes], size: int) -> int:
    source.seek(max(0, size - len(_UNSEALED) - _END.size))
    wide, locator, signature, plain = _END.unpack(source.read(_END.size).ljust(_END.size))
    if signature != b"PK\x05\x06":
        raise _invalid("the file does not end as a bundle does")
    return int(wide if locator == b"PK\x06\x07" else plain)


def _read_header(archive: zipfile.ZipFile) -> _Header:
    if (size := archive.getinfo(_HEADER).file_size) > _MOST_HEADER_BYTES:
        raise _invalid(f"its {_HEADER} has {size:,} bytes, past the limit of {_MOST_HEADER_BYTES:,}")
    fields = json.loads(archive.read(_HEADER))
    if fields["format_version"] > FORMAT_VERSION:
        raise InvalidInput(
            "bundle_too_new",
            f"The bundle has format {fields['format_version']:d}, which is newer than the format "
            f"{FORMAT_VERSION} that this version reads. Upgrade conformald.",
        )
    json.dumps(fields, allow_nan=False, ensure_ascii=False).encode()  # no NaN, and no broken text
    return _Header.model_validate(fields)


def _read_array(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, limits: ModelLimits
) -> tuple[str, NDArray[Any]]:
    if not (named := _ARRAY.fullmatch(member.filename)):
        raise _invalid("it has a member that is not an array")
    with archive.open(member) as stream:
        np.lib.format.read_magic(stream)
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype.kind not in "biuf" or not dtype.isnative or fortran_order:
            raise _invalid(f"its array {named[1]} is not plain numbers, row by row")
        limits.enforce("max_design_cells", math.prod(shape), "cells of a bundle", "Raise the limit.")
        if stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise _invalid(f"its array {named[1]} does not have the size that it declares")
        stream.seek(0)
        return named[1], np.lib.format.read_array(stream, allow_pickle=False)
