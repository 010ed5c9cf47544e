"""NumPy archives with the arrays `X`, `y` and perhaps `feature_names`. Nothing is ever unpickled."""

import math
from tokenize import TokenError
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.tables.bodies import column_names, target_column, target_name
from conformald.tables.formats.archives import damaged_if
from conformald.tables.options import TableLimits
from conformald.tables.raw import RawTable, row_blocks
from conformald.tables.words import quoted

_FAILURES = (ValueError, TypeError, SyntaxError, TokenError, UserWarning)


def read_npz(archive: ZipFile, limits: TableLimits) -> tuple[RawTable, RawTable | None]:
    """The features, and the target if the archive has one."""
    members = {name.removesuffix(".npy").lower(): name for name in archive.namelist()}
    if "x" not in members:
        raise InvalidInput(
            "invalid_shape",
            f"The npz file has no array X, only {quoted(archive.namelist())}. "
            "Save it as numpy.savez(file, X=X, y=y).",
        )
    with damaged_if("npz", *_FAILURES):
        matrix = _matrix(archive, members["x"], limits)
        given = _names(archive, members["feature_names"], limits) if "feature_names" in members else None
        names = column_names(given, matrix.shape[1])
        features = RawTable(names, matrix, "X[{}]".format)
        if "y" not in members:
            return features, None
        target = target_column(matrix, _matrix(archive, members["y"], limits))
        return features, RawTable([target_name(names)], np.asarray(target), "y[{}]".format)


def _layout(stream: Any, member: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    version = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(stream)
    if dtype.hasobject:
        raise InvalidInput(
            "pickle_refused",
            f"{member} holds Python objects, which would need unpickling. "
            "Save numbers with .astype(float), and names with .astype(str).",
        )
    return shape, fortran_order, dtype


def _matrix(archive: ZipFile, member: str, limits: TableLimits) -> Floats:
    """Convert in blocks, so that another type or order costs no second copy."""
    with archive.open(member) as stream:
        shape, fortran_order, dtype = _layout(stream, member)
        if dtype.kind not in "fiub" or len(shape) not in (1, 2):
            raise InvalidInput(
                "invalid_shape",
                f"{member} has type {dtype.name} and shape {shape}. X is a matrix of real numbers and y a "
                "vector of them; send other tables as Parquet or CSV.",
            )
        rows, columns = (*shape, 1)[:2]
        limits.check_shape(rows, columns)
        matrix = np.empty((rows, columns))
        stored = matrix.T if fortran_order else matrix
        for block in row_blocks(stored):
            part = stored[block]
            with np.errstate(over="ignore", invalid="ignore"):
                part[...] = np.frombuffer(stream.read(part.size * dtype.itemsize), dtype).reshape(part.shape)
        return matrix


def _names(archive: ZipFile, member: str, limits: TableLimits) -> list[str]:
    with archive.open(member) as stream:
        shape, _, dtype = _layout(stream, member)
        limits.check_shape(0, math.prod(shape))
        names = np.frombuffer(stream.read(), dtype, count=math.prod(shape))
        if dtype.kind != "U":
            return [str(name) for name in names.astype(str)]
        # NumPy trusts its code points to be valid; the codec does not.
        ordered = names.astype(dtype.newbyteorder("<"))
        return [ordered[j : j + 1].tobytes().decode("utf-32-le").rstrip("\0") for j in range(len(names))]
