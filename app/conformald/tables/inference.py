"""Deciding what one column holds, from all of its cells."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.notices import Notice
from conformald.schemas.kinds import ColumnType
from conformald.tables.conventions import Conventions
from conformald.tables.dates import parse_date, show_date
from conformald.tables.numerals import parse_number
from conformald.tables.raw import Coded
from conformald.tables.words import (
    BOOLEANS,
    MISSING_AMONG_VALUES,
    MISSING_SPELLINGS,
    clean,
    counted,
    label,
    quote,
)

_Parsed = TypeVar("_Parsed")

_SLIPS = re.compile(r"[\u0300-\u036f\s]|\.$")
_MOST_STRAYS = 0.2  # the share of a column of numbers or dates that may be something else
_MOST_CATEGORIES = 1000
_LONGEST_CATEGORY = 500
_LONG_COLUMN = 5000
_ZERO_PADDED = re.compile(r"0\d{2,}")
_FULL_YEAR = re.compile(r"\d{4}")
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")


@dataclass(frozen=True, slots=True)
class Reading:
    """A column's type, and what each of its distinct values is worth."""

    type: ColumnType
    worth: Floats
    categories: tuple[str, ...] = ()
    notices: list[Notice] = field(default_factory=list)


class ColumnReader:
    """Interprets a column. Its dictionaries are keyed by the code of a distinct value."""

    def __init__(
        self, name: str, column: Coded, row_place: Callable[[int], str], conventions: Conventions
    ) -> None:
        self._name = quote(name)
        self._column = column
        self._row_place = row_place
        self._conventions = conventions
        self._counts = np.bincount(column.codes, minlength=len(column.values))
        self._notices: list[Notice] = []
        absent = {clean(spelling).casefold() for spelling in conventions.options.missing_values} | {""}
        self._numbers = {code: value for code, value in enumerate(column.values) if isinstance(value, float)}
        if len(absent) > 1:
            self._numbers = {code: v for code, v in self._numbers.items() if label(v) not in absent}
        cleaned = ((code, clean(value)) for code, value in enumerate(column.values) if isinstance(value, str))
        self._written = {code: text for code, text in cleaned if text.casefold() not in absent}
        self._texts = _without(self._written, MISSING_AMONG_VALUES)
        self._filled = self._cells(self._texts) + self._cells(self._numbers)

    def read(self, forced: ColumnType | None = None) -> Reading:
        if forced == "text":
            return self._as_text()
        if forced == "category":
            return self._as_categories(self._written, forced=True)
        if forced is None and (booleans := self._as_booleans()):
            return booleans
        if forced is None and self._holds_compact_dates() and (dates := self._as_dates()):
            self._note("compact_dates", "was read as dates of the form YYYYMMDD", "number_columns")
            return dates
        return (
            self._as_numbers(forced=forced == "number")
            or self._as_dates()
            or self._as_categories(_without(self._written, MISSING_SPELLINGS), forced=False)
        )

    def _as_booleans(self) -> Reading | None:
        if not 0 < len(self._texts) + len(self._numbers) <= len(BOOLEANS):
            return None
        words = {code: label(value).casefold() for code, value in (self._texts | self._numbers).items()}
        spelt = set(words.values())
        if not spelt <= BOOLEANS.keys() or spelt <= {"0", "1"}:
            return None
        # A lone "F" or "N" is more likely a sex or a compass point.
        if len({BOOLEANS[word] for word in spelt}) == 1 and not spelt & {"true", "false", "yes", "no"}:
            return None
        return self._reading("boolean", {code: BOOLEANS[word] for code, word in words.items()})

    def _holds_compact_dates(self) -> bool:
        texts = self._texts.values()
        return len(texts) > 2 and all(_COMPACT_DATE.fullmatch(text) and parse_date(text) for text in texts)

    def _as_numbers(self, *, forced: bool) -> Reading | None:
        numerals = self._parse_each(parse_number)
        if not forced and not self._outweigh_strays(numerals.keys() | self._numbers.keys(), "numbers"):
            return None
        units = {numeral.unit: code for code, numeral in numerals.items() if numeral.unit}
        if "%" in units:  # beside 12%, a bare 0.15 is a fraction, but a bare 15 may have lost its sign
            bare = {code: n.point or n.comma or 0.0 for code, n in numerals.items() if not n.unit}
            if large := [code for code, value in (bare | self._numbers).items() if abs(value) > 1]:
                units[""] = large[0]
        if len(units) > 1 and not forced:
            first, second, *_ = units.values()
            raise InvalidInput(
                "mixed_units",
                f"{self._cite(first)} and {self._cite(second)} are in different units. Convert them to one, "
                "or name the column in number_columns (to ignore units), category_columns or text_columns.",
            )
        mark = self._conventions.decimal_mark(numerals, self._texts, self._cite)
        worth = dict(self._numbers)
        for code, numeral in numerals.items():
            value = numeral.under(mark)
            if value is None and not self._conventions.options.decimal:
                value = numeral.point if numeral.comma is None else numeral.comma
            if value is not None:
                worth[code] = value
        if "%" in units:
            example = f"{self._cite(units['%'])} is {label(worth.get(units['%'], math.nan))}"
            self._note("percentages", f"holds percentages, which were read as fractions: {example}")
        padded = next((code for code in numerals if _ZERO_PADDED.fullmatch(self._texts[code])), None)
        if padded is not None and not forced:
            finding = f"was read as numbers, but {self._cite(padded)} looks like a code"
            self._note("leading_zeros", finding, "category_columns")
        self._report_strays(worth, "number")
        return self._reading("number", worth)

    def _as_dates(self) -> Reading | None:
        dates = self._parse_each(parse_date)
        if not dates or not self._outweigh_strays(dates, "dates"):
            return None
        order = self._conventions.date_order(dates, self._texts, self._cite)
        worth = {code: readings[order] for code, readings in dates.items() if order in readings}
        if (
            short := next((code for code in worth if not _FULL_YEAR.search(self._texts[code])), None)
        ) is not None:
            example = f"{self._cite(short)} is {show_date(worth[short])}"
            finding = f"has two-digit years, which were read as 1950 to 2049: {example}"
            self._note(
                "two_digit_years", f"{finding}. If that is wrong, write years in full or pass date_order"
            )
        self._report_strays(worth, "date")
        return self._reading("date", worth)

    def _as_categories(self, texts: dict[int, str], *, forced: bool) -> Reading:
        labels = texts | {code: label(number) for code, number in self._numbers.items()}
        distinct = set(labels.values())
        if not forced and _look_like_identifiers(distinct, self._cells(labels)):
            return self._as_text()
        categories = tuple(sorted(distinct))
        by_look: dict[str, str] = {}
        for category in () if forced else categories:
            if (twin := by_look.setdefault(_look(category), category)) != category:
                finding = f"has both {quote(twin)} and {quote(category)}, which count as different categories"
                self._note("similar_categories", f"{finding}. If they are the same, spell them alike")
                break
        index = {category: float(position) for position, category in enumerate(categories)}
        return self._reading("category", {code: index[text] for code, text in labels.items()}, categories)

    def _as_text(self) -> Reading:
        present = _without(self._written, MISSING_SPELLINGS).keys() | self._numbers.keys()
        return self._reading("text", dict.fromkeys(present, 0.0))

    def _parse_each(self, parse: Callable[[str], _Parsed | None]) -> dict[int, _Parsed]:
        if len(self._texts) > _LONG_COLUMN and not self._numbers:
            # A thousand rows without one success show that the column is of another kind.
            codes = self._column.codes[:: len(self._column.codes) // 1000].tolist()
            sample = [self._texts[code] for code in codes if code in self._texts]
            if len(sample) > 100 and not any(map(parse, sample)):
                return {}
        parsed = {}
        for code, text in self._texts.items():
            if code % 16384 == 0:
                checkpoint()
            if result := parse(text):
                parsed[code] = result
        return parsed

    def _outweigh_strays(self, parsed: Collection[int], kind: str) -> bool:
        """Whether the column is of this kind. A column that only partly is gets a warning."""
        good = self._cells(parsed)
        strays = self._filled - good
        if strays <= _MOST_STRAYS * self._filled or strays == 1 < good:
            return True
        if good >= _MOST_STRAYS * self._filled:
            stray = self._cite(self._strays(parsed)[0])
            finding = f"mixes {kind} with {counted(strays, 'other cell')}, such as {stray}, so it was not"
            remedy = "number_columns" if kind == "numbers" else None
            self._note("mixed_column", f"{finding} read as {kind}", remedy)
        return False

    def _report_strays(self, parsed: Collection[int], kind: str) -> None:
        if strays := self._strays(parsed):
            finding = (
                f"holds {kind}s, but {self._cite(strays[0])} is not a {kind}. "
                f"{counted(self._cells(strays), 'such cell')} counted as missing"
            )
            self._note("unreadable_cells", finding, "category_columns")

    def _strays(self, parsed: Collection[int]) -> list[int]:
        return sorted(code for code in (*self._texts, *self._numbers) if code not in parsed)

    def _cells(self, codes: Collection[int]) -> int:
        return int(self._counts[np.fromiter(codes, np.int64, len(codes))].sum())

    def _cite(self, code: int) -> str:
        row = int(np.argmax(self._column.codes == code))
        return f"{quote(self._column.values[code])} ({self._row_place(row)}, column {self._name})"

    def _note(self, code: str, finding: str, option: str | None = None) -> None:
        remedy = f" If that is wrong, correct the cells, or upload a file and name it in {option}."
        self._notices.append(Notice(code, f"Column {self._name} {finding}.{remedy if option else ''}"))

    def _reading(
        self, kind: ColumnType, worth: dict[int, float], categories: tuple[str, ...] = ()
    ) -> Reading:
        values = np.full(len(self._column.values), np.nan)
        values[list(worth)] = list(worth.values())
        return Reading(kind, values, categories, self._notices)


def _without(texts: dict[int, str], spellings: frozenset[str]) -> dict[int, str]:
    return {code: text for code, text in texts.items() if text.casefold() not in spellings}


def _look_like_identifiers(labels: set[str], cells: int) -> bool:
    """Whether the labels repeat too seldom for a model to learn anything about each."""
    return (
        len(labels) > _MOST_CATEGORIES
        or (cells >= 8 and len(labels) >= 0.9 * cells)
        or len(labels) > max(50, cells / 2)
        or any(len(text) > _LONGEST_CATEGORY for text in labels)
    )


def _look(category: str) -> str:
    """What is left of a category without case, accents, letter width, spaces or a closing full stop."""
    letters = unicodedata.normalize("NFKD", category).casefold()
    return _SLIPS.sub("", letters)
