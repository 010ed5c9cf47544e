"""A table as a reader found it, before its columns have types."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conformald.arrays import Bools, Floats, Ints
from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.notices import Notice
from conformald.schemas.kinds import ColumnType
from conformald.tables.options import DecimalMark
from conformald.tables.words import quote

Value = float | str | None
NUMBER_TYPES = frozenset({float, int})
NUMBER_OR_NULL = NUMBER_TYPES | {type(None)}
_DISTINCT_TYPES = NUMBER_OR_NULL | {str, date, datetime, time, timedelta}
_BLOCK_CELLS = 1 << 18


@dataclass(frozen=True, slots=True)
class Coded:
    """A column as its distinct values and each row's index among them, so that each is parsed once."""

    values: list[Value]
    codes: NDArray[np.integer[Any]]

    def of_rows(self, rows: Bools) -> "Coded":
        return Coded(self.values, self.codes[rows])

    def compact(self) -> "Coded":
        return Coded(self.values, self.codes.astype(np.min_scalar_type(len(self.values))))


class Split(NamedTuple):
    """New cells: the `numbers` that need no reading, and the other `rows` by their distinct `values`.

    The values are as they were given, in the order in which they first stand.
    """

    numbers: Floats
    rows: Ints
    values: Sequence[Any]
    codes: Ints


@dataclass(slots=True)
class RawTable:
    """`numbers` already holds the columns that need no interpreting; `pending` yields the others.

    Those are fetched one at a time, so that a large table never exists as Python objects.
    """

    names: list[str]  # cleaned, but perhaps blank or repeated
    numbers: Floats
    row_place: Callable[[int], str]  # how a message names a row: "line 7", "records[3]"
    pending: dict[int, Callable[[], Coded]] = field(default_factory=dict)
    types: dict[int, ColumnType] = field(default_factory=dict)  # of columns in `numbers`, unless number
    notices: list[Notice] = field(default_factory=list)
    delimiter: str | None = None
    decimal_seen: DecimalMark | None = None  # in the columns that are already numbers
    may_have_summaries: bool = False
    sheets: tuple[str, ...] = ()


def as_value(cell: object) -> Value:
    """One cell of any source as a number, text or None. Raises TypeError if it is not a single value."""
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, float | int | Decimal):
        try:
            return None if cell != cell else float(cell)
        except OverflowError:
            return math.inf
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return str(cell)
    if isinstance(cell, np.generic):
        return as_value(cell.item())
    raise TypeError(type(cell))


def coded(cells: Sequence[Any]) -> Coded:
    if not set(map(type, cells)) <= {str, float, type(None)}:
        cells = [as_value(cell) for cell in cells]
    index = {value: code for code, value in enumerate(dict.fromkeys(cells))}
    codes = np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))
    return Coded([None if value != value else value for value in index], codes)


def split_cells(cells: Sequence[Any], *, nan_is_missing: bool = False) -> Split:
    rows, kinds = np.arange(len(cells)), set(map(type, cells))
    # True would pass for 1 in a dictionary, and a list cannot be in one.
    if kinds <= _DISTINCT_TYPES or kinds <= {bool, str, type(None)}:
        index = {value: code for code, value in enumerate(dict.fromkeys(cells))}
        values, codes = list(index), np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))
    else:
        values, codes = list(cells), rows
    if nan_is_missing:
        values = [None if isinstance(value, float) and value != value else value for value in values]
    return Split(np.full(len(cells), np.nan), rows, values, codes)


def listed_numbers(cells: Sequence[Any]) -> Floats | None:
    """The cells as an array, if each is a finite number or null."""
    kinds = set(map(type, cells))
    if not kinds <= NUMBER_OR_NULL:
        return None
    try:
        numbers = np.array(cells, np.float64)
    except OverflowError:
        return None
    nulls = 0 if kinds <= NUMBER_TYPES else cells.count(None)
    return numbers if np.count_nonzero(np.isfinite(numbers)) + nulls == len(cells) else None


def checked_value(cell: object, place: str) -> Value:
    """A cell of a JSON body, where null is the only way to say that a number is missing."""
    try:
        value = as_value(cell)
    except TypeError:
        raise InvalidInput(
            "invalid_cell", f"{place} is {quote(cell)}; a cell is one number, text, true, false or null."
        ) from None
    if (value is None and cell is not None) or (isinstance(value, float) and math.isinf(value)):
        raise not_finite(place)
    return value


def not_finite(place: str) -> InvalidInput:
    return InvalidInput(
        "not_finite",
        f"{place} is not a finite number. Give a number, or leave the cell empty (null) if it is missing.",
    )


def row_blocks(matrix: Floats) -> Iterator[slice]:
    """Slices of rows small enough that temporary arrays do not count."""
    step = max(1, _BLOCK_CELLS // max(1, matrix.shape[1]))
    for start in range(0, len(matrix), step):
        checkpoint()
        yield slice(start, start + step)


def shrink(matrix: Floats, rows: Bools, columns: Bools) -> Floats:
    """Keep some rows and columns in the matrix's own memory, which is overwritten."""
    if rows.all() and columns.all():
        return matrix
    flat, end = matrix.reshape(-1), 0
    for block in row_blocks(matrix):
        kept = matrix[block][rows[block]].compress(columns, axis=1)
        flat[end : end + kept.size] = kept.reshape(-1)
        end += kept.size
    return flat[:end].reshape(int(rows.sum()), int(columns.sum()))
