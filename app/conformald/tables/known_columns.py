"""New rows, read against the columns that a model already knows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.notices import Notice
from conformald.tables.bodies import plain_numbers
from conformald.tables.dates import parse_date, show_date
from conformald.tables.names import suggestion
from conformald.tables.numerals import parse_number
from conformald.tables.raw import checked_value, not_finite
from conformald.tables.table import Column
from conformald.tables.words import (
    BOOLEANS,
    MISSING_AMONG_VALUES,
    MISSING_SPELLINGS,
    Cell,
    counted,
    fold,
    label,
    quote,
    quoted,
)

_EXPECTED = {
    "number": "a number, such as 1234.5",
    "boolean": "true or false",
    "date": "a date, such as 2024-01-31",
}


@dataclass(frozen=True, slots=True)
class EncodedRows:
    """Rows in the form of `Table.cells`. New label k of a column has the code `len(categories) + k`."""

    cells: Floats
    unseen: dict[int, tuple[str, ...]]  # by position of the column
    row_notices: dict[int, list[Notice]]  # by position of the row


class KnownColumns:
    """The columns that a model uses, among all those of its dataset. Build it once for many rows."""

    def __init__(
        self, used: Sequence[Column], dataset_names: Sequence[str] = (), target_name: str = "y"
    ) -> None:
        self.used = tuple(used)
        self.target_name = target_name
        self.names = [column.name for column in used]
        self.all_numbers = all(column.type == "number" for column in used)
        self._dataset = {name: position for position, name in enumerate(dataset_names or self.names)}
        self._codes: dict[int, tuple[dict[str, int], dict[object, int]]] = {}

    def ordered(self, row: object, place: str) -> Sequence[Any]:
        """The row's cells for the used columns, in their order."""
        if isinstance(row, dict):
            if len(row) == len(self.names):
                try:
                    return [row[name] for name in self.names]
                except KeyError:
                    pass
            return [row[key] for key in self.keys_in(row, place)]
        if isinstance(row, np.ndarray):
            row = row.tolist()
        if not isinstance(row, list | tuple):
            raise InvalidInput("invalid_shape", f"{place} is {quote(row)}; a row is an array or an object.")
        if len(row) == len(self.names):
            return row
        if len(row) == len(self._dataset):
            return [row[self._dataset[name]] for name in self.names]
        raise InvalidInput(
            "wrong_length", f"{place} has {counted(len(row), 'cell')}. {self._expected()}, in that order."
        )

    def keys_in(self, row: Mapping[str, object], place: str) -> list[str]:
        """The row's key for each used column."""
        keys: dict[str, str] = {}
        folded: dict[str, list[str]] = {}
        for key in row:
            name = key
            if key not in self._dataset and key != self.target_name:
                if not folded:
                    for known in (*self._dataset, self.target_name):
                        folded.setdefault(fold(known), []).append(known)
                matches = folded.get(fold(str(key)), [])
                if len(matches) != 1:
                    raise InvalidInput(
                        "unknown_column",
                        f"{place} has the unknown column {quote(key)}.{suggestion(str(key), self.names)} "
                        f"{self._expected()}.",
                    )
                name = matches[0]
            if keys.setdefault(name, key) != key:
                raise InvalidInput(
                    "ambiguous_column", f"{place} has both {quote(keys[name])} and {quote(key)}. Give one."
                )
        if absent := [name for name in self.names if name not in keys]:
            raise InvalidInput(
                "absent_column",
                f"{place} lacks {quoted(absent)}. {self._expected()}; give null for a missing value.",
            )
        return [keys[name] for name in self.names]

    def code(self, position: int, text: str) -> int | None:
        """A category's code: by its exact label, or else the only one that differs just in spelling."""
        if position not in self._codes:
            exact = {name: code for code, name in enumerate(self.used[position].categories)}
            alike: dict[object, list[int]] = {}
            for name, code in exact.items():
                alike.setdefault(_meaning(name), []).append(code)
            self._codes[position] = exact, {key: codes[0] for key, codes in alike.items() if len(codes) == 1}
        exact, loose = self._codes[position]
        return exact[text] if text in exact else loose.get(_meaning(text))

    def _expected(self) -> str:
        return f"The model expects {counted(len(self.names), 'column')}: {quoted(self.names)}"


def encode_rows(
    known: KnownColumns, rows: Sequence[Any], *, field: str = "rows", first_row: int = 0
) -> EncodedRows:
    """Encode arrays or objects. Messages name a row as `field[first_row + i]`, or the one row as `x`."""
    places = [field] if field == "x" else [f"{field}[{first_row + i}]" for i in range(len(rows))]
    return encode_placed(known, rows, places)


def encode_placed(known: KnownColumns, rows: Sequence[Any], places: Sequence[str]) -> EncodedRows:
    ordered = [known.ordered(row, place) for row, place in zip(rows, places, strict=True)]
    shape = (len(rows), len(known.used))
    if known.all_numbers and (numbers := plain_numbers(ordered, chain.from_iterable(ordered))) is not None:
        return EncodedRows(numbers.reshape(shape), {}, {})
    cells = np.empty(shape)
    unseen: dict[int, dict[str, int]] = {}
    row_notices = {}
    for position, (row, place) in enumerate(zip(ordered, places, strict=True)):
        checkpoint()
        cells[position], notices = _encode_row(known, row, place, unseen)
        if notices:
            row_notices[position] = notices
    return EncodedRows(cells, {position: tuple(new) for position, new in unseen.items()}, row_notices)


def cell_value(column: Column, cell: object, place: str) -> float:
    """One cell of a number, boolean or date column. With no other cells to go by, doubt is refused."""
    value = checked_value(cell, place)
    if value is None:
        return math.nan
    if isinstance(value, float) and column.type == "number":
        return value
    text = label(value)
    word = text.casefold()
    if word in MISSING_AMONG_VALUES:
        return math.nan
    readings: set[float | None] = set()
    if column.type == "boolean" or isinstance(cell, bool):
        readings = {BOOLEANS.get(word)} if column.type != "date" else set()
    elif column.type == "date":
        dates = parse_date(text)
        readings = {days for order, days in dates.items() if order != "ymd" or len(dates) == 1}
    elif numeral := parse_number(text):
        readings = {numeral.point} if "," not in text and numeral.point else {numeral.point, numeral.comma}
    found = [reading for reading in readings if reading is not None]
    if len(found) != 1:
        raise InvalidInput(
            "invalid_cell",
            f"{place} is {quote(cell)}{', which can be read in two ways' if found else ''}. "
            f"Give {_EXPECTED.get(column.type, 'null')}, or null if it is missing.",
        )
    if math.isinf(found[0]):
        raise not_finite(place)
    return found[0]


def show_cell(column: Column, value: float) -> Cell:
    """A stored cell as JSON, in the form that a query takes."""
    if math.isnan(value):
        return None
    if column.type == "category":
        return column.categories[int(value)]
    if column.type == "date":
        return show_date(value)
    return bool(value) if column.type == "boolean" else float(value)


def _encode_row(
    known: KnownColumns, row: Sequence[Any], place: str, unseen: dict[int, dict[str, int]]
) -> tuple[list[float], list[Notice]]:
    values, missing, notices = [], [], []
    for position, (column, cell) in enumerate(zip(known.used, row, strict=True)):
        if column.type == "number" and type(cell) is float and cell - cell == 0:
            values.append(cell)
            continue
        cell_place = f"{place}, column {quote(column.name)},"
        if column.type != "category":
            value = cell_value(column, cell, cell_place)
        else:
            given = checked_value(cell, cell_place)
            text = "" if given is None else label(given)
            code = known.code(position, text)
            if code is None and text.casefold() not in MISSING_SPELLINGS:
                new = unseen.setdefault(position, {})
                code = new.setdefault(text, len(column.categories) + len(new))
                notices.append(_unseen_notice(column, text))
            value = math.nan if code is None else code
        if math.isnan(value):
            missing.append(column.name)
        values.append(value)
    if missing:
        message = f"{place} has no value for {quoted(missing)}, which is treated as missing."
        notices.append(Notice("missing_value", f"{message} Give the value if you know it."))
    return values, notices


def _unseen_notice(column: Column, text: str) -> Notice:
    return Notice(
        "unseen_category",
        f"Column {quote(column.name)} has no training row with {quote(text)}, so the model knows nothing "
        f"of its effect. Check the spelling against {quoted(column.categories)}, or add rows that have it.",
    )


def _meaning(text: str) -> object:
    """What "Red" shares with "red", and "007" with 7."""
    numeral = parse_number(text)
    return numeral.point if numeral and numeral.point is not None and not numeral.unit else text.casefold()
