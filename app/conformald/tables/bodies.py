"""The two JSON forms of a dataset: arrays, and records."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.tables.assembly import join_target, split_target
from conformald.tables.names import distinct_names
from conformald.tables.options import DEFAULT_LIMITS, DEFAULT_OPTIONS, TableLimits
from conformald.tables.raw import NUMBER_TYPES, RawTable, checked_value, coded, not_finite
from conformald.tables.table import Table
from conformald.tables.words import clean, counted, quote

Array = Sequence[Any] | NDArray[Any]


def from_arrays(
    X: Array, y: Array, feature_names: Sequence[str] | None = None, limits: TableLimits = DEFAULT_LIMITS
) -> Table:
    """A table from rows and their targets. In a NumPy array, and only there, NaN is a missing cell.

    A C-contiguous float64 `X` is never modified, and is not copied unless rows are left out.
    """
    targets = target_column(X, y)
    width = matrix_width(X)
    limits.check_shape(len(X), width)
    names = column_names(feature_names, width)
    target = _raw_table([target_name(names)], targets, "y[{}]".format, lambda row, _: f"y[{row}]")
    features = _raw_table(names, X, "X[{}]".format, "X[{}][{}]".format)
    if isinstance(X, np.ndarray) and (target.pending or np.isnan(target.numbers).any()):
        features.numbers = features.numbers.copy()
    return join_target(features, target, DEFAULT_OPTIONS)


def from_records(records: Sequence[Any], target: str, limits: TableLimits = DEFAULT_LIMITS) -> Table:
    """A table from one object a row. A key that a record lacks is a missing cell."""
    check_records(records)
    limits.check_shape(len(records), 0)
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    limits.check_shape(len(records), len(keys) - 1)
    raw = _raw_table(
        [clean(str(key)) for key in keys],
        [list(map(record.get, keys)) for record in records],
        "records[{}]".format,
        lambda row, column: f"records[{row}][{quote(keys[column])}]",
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


def check_records(records: Sequence[Any]) -> None:
    _check_rows(records, "records")
    for position, record in enumerate(records):
        if not isinstance(record, dict):
            raise InvalidInput(
                "invalid_shape",
                f"records[{position}] is {quote(record)}; each record is an object of cells by column name.",
            )


def matrix_width(X: Array) -> int:
    """The length that all rows of X share."""
    for position, row in enumerate(X[:1] if isinstance(X, np.ndarray) else X):
        if not isinstance(row, list | tuple | np.ndarray):
            raise InvalidInput(
                "invalid_shape",
                f"X[{position}] is {quote(row)}; X is a list of rows of cells, as in [[1], [2]].",
            )
        if len(row) != len(X[0]):
            raise InvalidInput(
                "invalid_shape",
                f"X[{position}] has {counted(len(row), 'cell')}, but X[0] has {len(X[0])}. "
                "Give every row the same length, with null for a missing cell.",
            )
    return len(X[0])


def target_column(X: Array, y: Array) -> Array:
    """`y` as a matrix of one column, with a row for each row of X."""
    _check_rows(X, "X")
    _check_rows(y, "y")
    if len(y) != len(X):
        raise InvalidInput(
            "invalid_shape",
            f"X has {counted(len(X), 'row')} but y has {counted(len(y), 'value')}. Give one target a row.",
        )
    if isinstance(y, np.ndarray) and y.size == len(y):
        return y.reshape(-1, 1)
    rows = [value if isinstance(value, list | tuple | np.ndarray) else (value,) for value in y]
    for position, row in enumerate(rows):
        if len(row) != 1:
            raise InvalidInput(
                "invalid_shape",
                f"y[{position}] has {len(row)} values; y is one number a row. Fit one model for each target.",
            )
    return rows


def plain_numbers(rows: Sequence[Any], cells: Iterable[Any]) -> Floats | None:
    """The rows as an array, if all their `cells` are finite numbers."""
    if not set(map(type, cells)) <= NUMBER_TYPES:
        return None
    try:
        numbers = np.array(rows, np.float64)
    except OverflowError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _check_rows(rows: object, field: str) -> None:
    if not (isinstance(rows, list | tuple) or (isinstance(rows, np.ndarray) and rows.ndim)):
        raise InvalidInput("invalid_shape", f"{field} is {quote(rows)}; it must be a list.")
    if not len(rows):
        raise InvalidInput("no_rows", f"{field} has no rows. Send at least one.")


def _raw_table(
    names: list[str], rows: Array, row_place: Callable[[int], str], cell_place: Callable[[int, int], str]
) -> RawTable:
    if isinstance(rows, np.ndarray):
        if rows.dtype.kind in "fiu" and rows.ndim == 2:
            return RawTable(names, np.ascontiguousarray(rows, np.float64), row_place)
        rows = [[None if cell != cell else cell for cell in row] for row in rows.tolist()]
    if (numbers := plain_numbers(rows, chain.from_iterable(rows))) is not None:
        return RawTable(names, numbers, row_place)
    raw = RawTable(names, np.full((len(rows), len(names)), np.nan), row_place)
    for position in range(len(names)):
        checkpoint()
        cells = [row[position] for row in rows]
        if (numbers := plain_numbers(cells, cells)) is not None:
            raw.numbers[:, position] = numbers
            continue
        for row, cell in enumerate(cells):
            if type(cell) is float:
                if cell - cell != 0:
                    raise not_finite(cell_place(row, position))
            elif cell is not None and type(cell) is not str:
                cells[row] = checked_value(cell, cell_place(row, position))
        if str in set(map(type, cells)):
            raw.pending[position] = partial(coded, cells)
        else:
            raw.numbers[:, position] = cells
    return raw
