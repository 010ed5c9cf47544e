"""The two JSON forms of a dataset: arrays, and records."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.tables.assembly import join_target, split_target
from conformald.tables.formats.collect import gather
from conformald.tables.names import distinct_names
from conformald.tables.options import DEFAULT_LIMITS, DEFAULT_OPTIONS, TableLimits
from conformald.tables.raw import RawTable, checked_value
from conformald.tables.table import Table
from conformald.tables.words import clean, counted, quote

Array = Sequence[Any] | NDArray[Any]  # rows are only counted and iterated, so they need not all exist at once

_BATCH_CELLS = 1 << 15
_FEWEST_ROWS = 16  # or each column of a wide table would cost a call for each row
_SEQUENCES = (list, tuple, np.ndarray)


def from_arrays(
    X: Array, y: Array, feature_names: Sequence[str] | None = None, limits: TableLimits = DEFAULT_LIMITS
) -> Table:
    """A table from rows and their targets. In a NumPy array, and only there, NaN is a missing cell.

    A C-contiguous float64 `X` is never modified, and is not copied unless rows are left out.
    """
    targets = target_column(X, y)
    width = len(next(iter(even_rows(X))))
    limits.check_shape(len(X), width)
    names = column_names(feature_names, width)
    target = _raw_table([target_name(names)], targets, "y[{}]".format, lambda row, _: f"y[{row}]")
    features = _raw_table(names, even_rows(X), "X[{}]".format, "X[{}][{}]".format)
    if isinstance(X, np.ndarray) and (target.pending or np.isnan(target.numbers).any()):
        features.numbers = features.numbers.copy()
    return join_target(features, target, DEFAULT_OPTIONS)


def from_records(records: Sequence[Any], target: str, limits: TableLimits = DEFAULT_LIMITS) -> Table:
    """A table from one object a row. A key that a record lacks is a missing cell."""
    keys: dict[Any, None] = {}
    names: list[str] = []

    def rows() -> Iterator[list[Any]]:
        for record in checked_records(records):
            if not (keys and record.keys() <= keys.keys()):
                new = [key for key in record if key not in keys]
                limits.check_shape(len(records), len(keys) + len(new) - 1)
                keys.update(dict.fromkeys(new))
                names.extend(clean(str(key)) for key in new)
            yield list(map(record.get, keys))

    raw = _raw_table(
        names, rows(), "records[{}]".format, lambda row, j: f"records[{row}][{quote(list(keys)[j])}]"
    )
    return split_target(raw, target, DEFAULT_OPTIONS, limits)


def column_names(given: Sequence[str] | None, width: int) -> list[str]:
    return [f"x{j}" for j in range(width)] if given is None else distinct_names(given, width)


def target_name(names: list[str]) -> str:
    """`y`, unless a feature has that name."""
    name = "y"
    while name in names:
        name += "_"
    return name


def checked_records(records: Sequence[Any]) -> Iterator[dict[Any, Any]]:
    _check_rows(records, "records")
    for position, record in enumerate(records):
        if not isinstance(record, dict):
            raise InvalidInput(
                "invalid_shape",
                f"records[{position}] is {quote(record)}; each record is an object of cells by column name.",
            )
        yield record


def even_rows(X: Array) -> Iterable[Any]:
    """The rows of X, each refused as it comes unless it is as long as the first."""

    def rows() -> Iterator[Any]:
        width = -1
        for position, row in enumerate(X):
            if not isinstance(row, _SEQUENCES):
                raise InvalidInput(
                    "invalid_shape",
                    f"X[{position}] is {quote(row)}; X is a list of rows of cells, as in [[1], [2]].",
                )
            if len(row) != width and position:
                raise InvalidInput(
                    "invalid_shape",
                    f"X[{position}] has {counted(len(row), 'cell')}, but X[0] has {width}. "
                    "Give every row the same length, with null for a missing cell.",
                )
            width = len(row)
            yield row

    return X if isinstance(X, np.ndarray) and X.ndim > 1 else rows()


def target_column(X: Array, y: Array) -> Iterable[Any]:
    """`y` as rows of one cell, one for each row of X."""
    _check_rows(X, "X")
    _check_rows(y, "y")
    if len(y) != len(X):
        raise InvalidInput(
            "invalid_shape",
            f"X has {counted(len(X), 'row')} but y has {counted(len(y), 'value')}. Give one target a row.",
        )
    if isinstance(y, np.ndarray) and y.dtype != object:
        _only_target(y[:1].ravel(), 0)
        return y.reshape(-1, 1)
    return (
        _only_target(value, i) if isinstance(value, _SEQUENCES) else (value,) for i, value in enumerate(y)
    )


def _only_target(row: Sized, position: int) -> Sized:
    if len(row) != 1:
        raise InvalidInput(
            "invalid_shape",
            f"y[{position}] has {len(row)} values; y is one number a row. Fit one model for each target.",
        )
    return row


def _check_rows(rows: Any, field: str) -> None:
    if isinstance(rows, str | bytes | dict) or not isinstance(rows, Sized) or not getattr(rows, "ndim", 1):
        raise InvalidInput("invalid_shape", f"{field} is {quote(rows)}; it must be a list.")
    if not len(rows):
        raise InvalidInput("no_rows", f"{field} has no rows. Send at least one.")


def _raw_table(
    names: list[str],
    rows: Iterable[Any],
    row_place: Callable[[int], str],
    cell_place: Callable[[int, int], str],
) -> RawTable:
    if isinstance(rows, np.ndarray):
        if rows.dtype.kind in "fiu" and rows.ndim == 2:
            return RawTable(names, np.ascontiguousarray(rows, np.float64), row_place)
        rows = ([None if cell != cell else cell for cell in row.tolist()] for row in rows)
    remaining = iter(rows)

    def batches() -> Iterator[list[Any]]:
        for first in remaining:
            checkpoint()
            yield [first, *islice(remaining, max(_FEWEST_ROWS, _BATCH_CELLS // (len(names) + 1)))]

    def check(cells: Sequence[Any], first_row: int, position: int) -> None:
        for row, cell in enumerate(cells, first_row):
            if type(cell) in (str, bool, type(None)) or (type(cell) is float and math.isfinite(cell)):
                continue
            try:
                checked_value(cell, "")
            except InvalidInput:
                checked_value(cell, cell_place(row, position))

    numbers, pending = gather(names, batches(), check)
    return RawTable(names, numbers, row_place, pending)
