"""One new cell, read as it would have been in the training data of its column."""

import math
from functools import cached_property

import numpy as np

from conformald.errors import InvalidInput
from conformald.notices import Notice
from conformald.schemas.spelling import PLAIN, Spelling
from conformald.tables.dates import parse_date, show_date
from conformald.tables.durations import DURATIONS
from conformald.tables.numerals import Numeral, is_money, missing_numbers, parse_number
from conformald.tables.raw import Value, checked_value, not_finite
from conformald.tables.table import Column
from conformald.tables.units import is_in
from conformald.tables.words import (
    BOOLEANS,
    MISSING_AMONG_VALUES,
    MISSING_SPELLINGS,
    Cell,
    label,
    quote,
    quoted,
)

# What a cell is worth, or the label of a category that is new, and what there is to say about it.
Outcome = tuple[float | str, Notice | None]

_MISSING: Outcome = math.nan, None
_EXACT_BOOLEANS: dict[object, float] = {True: 1.0, False: 0.0} | {
    spelt(word): float(BOOLEANS[word])
    for word in ("yes", "no", "true", "false")
    for spelt in (str, str.title)
}
_EXPECTED = {
    "number": "a number, such as 1234.5",
    "boolean": "true or false",
    "date": "a date, such as 2024-01-31",
}


class CellReader:
    """`spelling` stands in for the column's own where a file of queries shows or is given another."""

    def __init__(self, column: Column, spelling: Spelling | None = None) -> None:
        self.column = column
        self.spelling = spelling or column.spelling or PLAIN
        # Training makes `true` or `1:30` among plain numbers missing, so a new one is missing too.
        self._had_strays = column.spelling is not None and column.spelling.strays
        self._absent = {"", *(label(text).casefold() for text in self.spelling.missing_values)}
        self.absent_numbers = missing_numbers(self.spelling.missing_values) if column.type == "number" else []

    def read(self, cell: object, place: str) -> Outcome:
        """A cell has no neighbours to go by, so what the column's spelling leaves in doubt is refused."""
        value = checked_value(cell, place)
        text = "" if value is None else label(value)
        word = text.casefold()
        if word in self._absent:
            return _MISSING
        if self.column.type == "category":
            return self._category(text, is_number=isinstance(value, float))
        if word in MISSING_AMONG_VALUES:
            return _MISSING
        readings, notice = self._readings(cell, value, place)
        if len(readings) == 1:
            if math.isinf(worth := readings.pop()):
                raise not_finite(place)
            return _MISSING if worth in self.absent_numbers else (worth, notice)
        if not readings and self.spelling.empty:
            return 1.0, self._notice("empty_column", "had no value in training, so a word in it counts as 1")
        if not readings and (self.spelling.strays or self.spelling.forced):
            finding = f"has a cell that is not a {self.column.type}, which is missing as it is in training"
            return math.nan, self._notice("unreadable_cells", finding)
        unit = f" in {quote(self.spelling.unit)}" if self.spelling.unit else ""
        raise InvalidInput(
            "invalid_cell",
            f"{place} is {quote(cell)}{', which can be read in two ways' if readings else ''}. "
            f"Give {_EXPECTED.get(self.column.type, 'null')}{unit}, or null if it is missing.",
        )

    @cached_property
    def exact_codes(self) -> dict[object, float]:
        """The cells that need no reading: a category's own labels, or true and false."""
        if self.column.type == "boolean":
            return _EXACT_BOOLEANS if len(self._absent) == 1 else {}
        labels = enumerate(self.column.categories)
        return {text: float(code) for code, text in labels if text.casefold() not in self._absent}

    def _category(self, text: str, *, is_number: bool) -> Outcome:
        column = self.column
        code = self._codes.get(column.identity(text))
        if code is None and (is_number or column.spelling is None):
            code = self._loose_codes.get(_meaning(text))
        if code is not None:
            return code, None
        if text.casefold() in MISSING_SPELLINGS and not self.spelling.forced:
            return _MISSING
        labels = quoted(column.categories)
        return text, Notice(
            "unseen_category",
            f"Column {quote(column.name)} has no training row with {quote(text)}, so the model knows nothing "
            f"of its effect. Check the spelling against {labels}, or add rows that have it.",
        )

    @cached_property
    def _codes(self) -> dict[str, float]:
        return {self.column.identity(text): float(code) for code, text in enumerate(self.column.categories)}

    @cached_property
    def _loose_codes(self) -> dict[object, float]:
        """For the number 2.5 to find "2.50", where no other label means the same."""
        alike: dict[object, list[int]] = {}
        for code, text in enumerate(self.column.categories):
            alike.setdefault(_meaning(text), []).append(code)
        return {key: float(codes[0]) for key, codes in alike.items() if len(codes) == 1}

    def _readings(self, cell: object, value: Value, place: str) -> tuple[set[float], Notice | None]:
        """Each thing that the cell may be worth."""
        text = label(value or 0.0)
        kind, word = self.column.type, text.casefold()
        if kind == "number" and isinstance(value, float):
            return {value}, None
        if kind == "date":
            return self._dates(text)
        if (
            kind == "boolean"
            or (isinstance(cell, bool | np.bool_) and not self._had_strays)
            or (self.spelling.empty and word in BOOLEANS)
        ):
            return {BOOLEANS[word]} if word in BOOLEANS else set(), None
        if numeral := parse_number(text, self.spelling):
            return self._numbers(numeral, text, place)
        return self._dates(text) if self.spelling.empty else (set(), None)

    def _dates(self, text: str) -> tuple[set[float], Notice | None]:
        dates, usual = parse_date(text), self.spelling.date_order
        if usual and usual in dates:
            return {dates[usual]}, None
        readings = {days for order, days in dates.items() if order != "ymd" or len(dates) == 1}
        finding = f"has dates in the order {usual}, but this one was read in the only order that fits it"
        return readings, self._notice("other_spelling", finding) if usual else None

    def _numbers(self, numeral: Numeral, text: str, place: str) -> tuple[set[float], Notice | None]:
        spelling, notice = self.spelling, None
        if self._had_strays and numeral.form == "duration" and not is_in(spelling.unit, numeral):
            return set(), None
        if not is_in(spelling.unit, numeral) and not (spelling.forced or spelling.empty):
            is_familiar = numeral.form in ("plain", "magnitude")
            if spelling.unit and is_familiar:
                raise InvalidInput(
                    "mixed_units",
                    f"{place} is {quote(text)}, but the training rows are in {quote(spelling.unit)}. "
                    "Convert it to that unit.",
                )
            if spelling.unit or not (is_familiar or numeral.form == "duration"):
                return set(), None
            if not is_money(numeral.unit):
                how = {"%": "as a fraction", **dict.fromkeys(DURATIONS, "as days")}.get(
                    numeral.unit, "as it is"
                )
                finding = f"had no unit in training, so a number in {quote(numeral.unit)} was taken {how}"
                notice = self._notice("mixed_units", finding)
        elif numeral.form == "flag" and not spelling.unit:
            notice = self._notice("flags_dropped", "has a number with a flag, which was dropped")
        if spelling.decimal and numeral.under(spelling.decimal) is None:
            finding = f"has decimal {spelling.decimal}s, but this number was read with the other mark"
            notice = self._notice("other_spelling", finding)
        if spelling.decimal or "," not in text:
            return {numeral.nearest(spelling.decimal)}, notice
        return {numeral.nearest("point"), numeral.nearest("comma")}, notice

    def _notice(self, code: str, finding: str) -> Notice:
        return Notice(code, f"Column {quote(self.column.name)} {finding}. Check the cell.")


def show_cell(column: Column, value: float) -> Cell:
    """A stored cell as JSON, in the form that a query takes."""
    if math.isnan(value):
        return None
    if column.type == "category":
        return column.categories[int(value)]
    if column.type == "date":
        return show_date(value)
    return bool(value) if column.type == "boolean" else float(value)


def _meaning(text: str) -> object:
    numeral = parse_number(text)
    is_bare = numeral and numeral.point is not None and not numeral.unit and numeral.form == "plain"
    return numeral.point if numeral and is_bare else text.casefold()
