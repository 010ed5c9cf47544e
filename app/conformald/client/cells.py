"""Python, NumPy and data-frame values as JSON cells and rows. No frame library is imported."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any, Protocol, TypeAlias

import numpy as np
import orjson
from numpy.typing import NDArray

from conformald.errors import InvalidInput


class ArrayLike(Protocol):
    """A NumPy array, or a frame or series of pandas or Polars."""

    def __array__(self) -> NDArray[Any]: ...


Values: TypeAlias = Sequence[Any] | ArrayLike
Row: TypeAlias = Mapping[str, Any] | Values


def frame_columns(data: Any) -> dict[str, Any] | None:
    """The columns by name of a data frame, a structured array or a dict of columns; None for the rest."""
    if isinstance(data, Mapping):
        labels = list(data)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        labels = list(data.dtype.names)
    elif hasattr(data, "columns"):
        labels = list(getattr(data, "column_names", data.columns))
    else:
        return None
    if repeated := [name for name, count in Counter(map(str, labels)).items() if count > 1]:
        raise InvalidInput("invalid_names", f"Several columns are named {repeated[0]!r}. Rename them.")
    return {str(label): data[label] for label in labels}


def records(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    cells = {name: as_cells(column, f"Column {name!r}") for name, column in columns.items()}
    if len(lengths := {len(column): name for name, column in cells.items()}) > 1:
        found = ", ".join(f"{name!r} has {length:,}" for length, name in lengths.items())
        raise InvalidInput("invalid_shape", f"Every column needs the same number of rows, but {found}.")
    return [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]


def as_rows(data: Values | Mapping[str, Any]) -> Sequence[Any] | NDArray[Any]:
    """Something to slice rows from. An array stays as it is, to be converted a slice at a time."""
    if (columns := frame_columns(data)) is not None:
        return records(columns)
    if hasattr(data, "toarray"):
        raise InvalidInput("invalid_shape", "A sparse matrix cannot be sent. Convert it with .toarray().")
    return data if isinstance(data, np.ndarray) and data.ndim == 2 else as_cells(data, "The table")


def plain_rows(data: Values | Mapping[str, Any]) -> list[Any]:
    rows = as_rows(data)
    return rows if isinstance(rows, list) else list(plain(rows))


def index_of(data: object) -> Any:
    """The labels of a pandas frame's rows; None for anything else."""
    return getattr(data, "index", None) if hasattr(data, "iloc") else None


def one_column(y: Any) -> Any:
    """A target given as a matrix or a frame of one column, as that column."""
    shape: Sequence[int] = getattr(y, "shape", ())
    if len(shape) != 2:
        return y
    if shape[1] != 1:
        raise InvalidInput("invalid_shape", f"y has {shape[1]} columns. Fit one model for each target.")
    return np.asanyarray(y)[:, 0]


def as_row(x: Row) -> Any:
    """One query. A table of one row, such as `frame.iloc[[3]]` or `X[3:4]`, stands for that row."""
    if hasattr(x, "columns") or getattr(x, "ndim", 1) == 2:
        rows = as_rows(x)
        if len(rows) != 1:
            raise InvalidInput("invalid_shape", f"x has {len(rows):,} rows. Use predict_batch for several.")
        return plain(rows[0])
    return plain(x)


def as_cells(values: Any, what: str) -> list[Any]:
    """The values in order, even those of a series with an index."""
    if not hasattr(values, "__iter__") or isinstance(values, str | bytes | Mapping):
        raise InvalidInput("invalid_shape", f"{what} must be a list or an array, not {values!r:.60}.")
    if isinstance(values, np.ndarray):
        return list(plain(np.atleast_1d(values)))
    if isinstance(dtype := getattr(values, "dtype", None), np.dtype) and dtype.kind in "fiub":
        return list(_plain_array(np.asarray(values)))
    listed = next((getattr(values, name) for name in ("to_pylist", "to_list") if hasattr(values, name)), None)
    cells = listed() if listed else values
    return [cell if type(cell) is str else plain(cell) for cell in cells]


def plain(value: Any) -> Any:
    """A cell, a row or several rows in JSON's own types. NaN, NaT and NA are missing cells."""
    if isinstance(value, float | Decimal):
        return None if value != value else float(value)
    if value is None or isinstance(value, str | int):
        return value
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, np.void) and value.dtype.names:
        return {name: plain(value[name]) for name in value.dtype.names}
    if isinstance(value, np.ndarray | np.generic):
        return _plain_array(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value / timedelta(days=1)
    if hasattr(value, "items"):
        return {str(name): plain(cell) for name, cell in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, bytes | set | frozenset):
        return [plain(cell) for cell in value]
    raise InvalidInput(
        "invalid_cell", f"A cell is of type {type(value).__name__}. Convert it to a number, text or a date."
    )


def _plain_array(array: Any) -> Any:
    kind = array.dtype.kind
    if kind in "mM":  # finer units would come out as bare integers
        array = array.astype(f"{kind}8[us]")
    elif kind == "f":
        array = array.astype(np.float64)
        if np.isnan(array).any():
            return np.where(np.ma.filled(np.isnan(array), True), np.array(None), array).tolist()
    return array.tolist() if kind in "iubUf" else plain(array.tolist())


def to_json(body: object) -> bytes:
    """A request's body. Infinities are written as they are, for the service to refuse by place."""
    with suppress(orjson.JSONEncodeError):
        content = orjson.dumps(body, default=_array_or_plain)
        if b"null" not in content:  # which is also how orjson writes an infinity
            return content
    return json.dumps(body, default=plain, separators=(",", ":")).encode()


def _array_or_plain(value: object) -> object:
    if type(value) is np.ndarray and value.ndim == 2 and value.dtype.kind == "f":
        numbers = np.ascontiguousarray(value, np.float64)
        return orjson.Fragment(orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY))
    return plain(value)
