"""Deciding what one column holds, from all of its cells."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.notices import Notice
from conformald.schemas.kinds import ColumnType
from conformald.schemas.spelling import Spelling
from conformald.tables.conventions import Conventions
from conformald.tables.dates import is_compact_date, parse_date, show_date
from conformald.tables.durations import DURATIONS
from conformald.tables.numerals import Numeral, is_money, missing_numbers, parse_number
from conformald.tables.raw import Coded
from conformald.tables.units import commonest_unit, is_in, unit_key
from conformald.tables.words import (
    BOOLEANS,
    MISSING_AMONG_VALUES,
    MISSING_SPELLINGS,
    clean,
    counted,
    identity,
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
_FORMS = {
    "%": ("percentages", "percentages, which were read as fractions"),
    "magnitude": ("magnitudes", "thousands or millions in short, which were written out"),
    "duration": ("durations", "times or durations, which were read as days"),
    "word": ("unit_dropped", "numbers with a unit, which was dropped"),
    "flag": ("flags_dropped", "numbers with a flag or a footnote's mark, which was dropped"),
}


@dataclass(frozen=True, slots=True)
class Reading:
    """A column's type, and what each of its distinct values is worth."""

    type: ColumnType
    worth: Floats
    categories: tuple[str, ...]
    spelling: dict[str, Any]  # the fields of a `Spelling` that the column itself shows
    notices: list[Notice]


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
        self._spelling: dict[str, Any] = {}
        absent = {clean(spelling).casefold() for spelling in conventions.options.missing_values} | {""}
        self._numbers = {code: value for code, value in enumerate(column.values) if isinstance(value, float)}
        if len(absent) > 1:
            self._numbers = {code: v for code, v in self._numbers.items() if label(v) not in absent}
        cleaned = ((code, clean(value)) for code, value in enumerate(column.values) if isinstance(value, str))
        self._written = {code: text for code, text in cleaned if text.casefold() not in absent}
        self._texts = _without(self._written, MISSING_AMONG_VALUES)
        self._filled = self._cells(self._texts) + self._cells(self._numbers)

    def read(self, forced: ColumnType | None = None) -> Reading:
        self._spelling["forced"] = forced is not None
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
        return len(texts) > 2 and all(map(is_compact_date, texts))

    def _as_numbers(self, *, forced: bool) -> Reading | None:
        candidates = self._parse_each(parse_number)
        numerals, spelling = self._numerals(candidates, forced=forced)
        if not forced and not self._outweigh_strays(numerals.keys() | self._numbers.keys(), "numbers"):
            self._report_several_units(candidates)
            return None
        unit = "" if forced and spelling.unit not in DURATIONS else self._only_unit(numerals, spelling.unit)
        mark = self._conventions.decimal_mark(numerals, self._texts, self._cite)
        self._spelling |= {"decimal": mark, "unit": unit, "magnitudes": spelling.magnitudes}
        options = self._conventions.options
        worth = dict(self._numbers)
        for code, numeral in numerals.items():
            if (value := numeral.under(mark) if options.decimal else numeral.nearest(mark)) is not None:
                worth[code] = value
        self._report_forms({code: n for code, n in numerals.items() if code in worth}, worth, unit)
        padded = next((code for code in numerals if _ZERO_PADDED.fullmatch(self._texts[code])), None)
        if padded is not None and not forced:
            finding = f"was read as numbers, but {self._cite(padded)} looks like a code"
            self._note("leading_zeros", finding, "category_columns")
        self._report_strays(worth, "number")
        absent = missing_numbers(options.missing_values)
        return self._reading("number", {code: value for code, value in worth.items() if value not in absent})

    def _numerals(self, numerals: dict[int, Numeral], *, forced: bool) -> tuple[dict[int, Numeral], Spelling]:
        """The cells that can be numbers of this column, and its unit and magnitudes as most of them show."""
        bare = self._cells(self._numbers)
        spelling = Spelling(
            unit=commonest_unit(numerals, self._counts, bare),
            magnitudes=any(numeral.form == "magnitude" for numeral in numerals.values()),
        )
        if spelling.magnitudes or spelling.unit in DURATIONS:  # these change what `5 m` or `1:30` means
            numerals = self._parse_each(lambda text: parse_number(text, spelling))
            spelling = spelling.model_copy(update={"unit": commonest_unit(numerals, self._counts, bare)})
        # Two well-known units are worth a refusal. Any other suffix only makes its cell a stray.
        familiar = ("plain", "magnitude")
        is_familiar = spelling.unit in {"", *(n.unit for n in numerals.values() if n.form in familiar)}
        return {
            code: numeral
            for code, numeral in numerals.items()
            if is_in(spelling.unit, numeral)
            or (numeral.form in familiar and (is_familiar or forced))
            or (forced and numeral.form != "duration")
        }, spelling

    def _report_several_units(self, numerals: dict[int, Numeral]) -> None:
        """`512GB` beside `1TB` may be labels, as `1A` and `2B` are, so they are only pointed out."""
        units = {unit_key(numeral.unit): code for code, numeral in reversed(numerals.items())}
        are_most = self._cells(numerals) >= (1 - _MOST_STRAYS) * self._filled
        if are_most and len(units) > 1 and max(map(len, units)) > 1 and not self._notices:
            first, second, *_ = sorted(units.values())
            finding = f"has {self._cite(first)} beside {self._cite(second)}, so it was not read as numbers"
            self._note("mixed_units", f"{finding}. If they are measurements, convert them to one unit")

    def _only_unit(self, numerals: dict[int, Numeral], commonest: str) -> str:
        """The one unit that the cells name. Bare numbers beside it are reported."""
        spelt = {n.unit: code for code, n in reversed(numerals.items()) if n.form != "flag" or commonest}
        units = {"" if commonest in DURATIONS else unit_key(u): code for u, code in spelt.items() if u}
        bare = {code: n.nearest(None) for code, n in numerals.items() if not n.unit} | self._numbers
        # Beside 12%, a bare 0.15 is a fraction, but a bare 15 may have lost its sign.
        if "%" in units and (large := [code for code, value in bare.items() if abs(value) > 1]):
            units[""] = large[0]
        if len(units) > 1:
            first, second, *_ = sorted(units.values())
            raise InvalidInput(
                "mixed_units",
                f"{self._cite(first)} and {self._cite(second)} are in different units. Convert them to one, "
                "or name the column in number_columns (to ignore units), category_columns or text_columns.",
            )
        unit = commonest or min(filter(None, spelt), default="")
        doubtful = [code for code, value in bare.items() if value]
        if doubtful and units and unit != "%" and not is_money(unit):
            pair = f"{self._cite(next(iter(units.values())))} beside {self._cite(doubtful[0])}"
            advice = "If they are in different units, convert them to one"
            self._note(
                "mixed_units", f"has {pair}. The unit was dropped, and nothing was converted. {advice}"
            )
        return unit

    def _report_forms(self, numerals: dict[int, Numeral], worth: dict[int, float], unit: str) -> None:
        """Say what was made of each form that is more than a number, by its largest example."""
        examples: dict[str, int] = {}
        for code, numeral in numerals.items():
            form = "%" if numeral.unit == "%" else "word" if numeral.form == "flag" and unit else numeral.form
            if form != "plain" and worth[code] >= worth[examples.setdefault(form, code)]:
                examples[form] = code
        for key, code in examples.items():
            notice, finding = _FORMS[key]
            example = f"{self._cite(code)} is {label(worth[code])}"
            self._note(notice, f"holds {finding}: {example}", None if key == "%" else "category_columns")

    def _as_dates(self) -> Reading | None:
        dates = self._parse_each(parse_date)
        if not dates:
            return None
        # Among dates the number 20240131 is one, as it is in a query.
        compact = {code: label(value) for code, value in self._numbers.items()}
        compact = {code: text for code, text in compact.items() if is_compact_date(text)}
        dates |= {code: readings for code, text in compact.items() if (readings := parse_date(text))}
        if not self._outweigh_strays(dates, "dates"):
            return None
        texts = self._texts | compact
        order = self._conventions.date_order(dates, texts, self._cite)
        self._spelling["date_order"] = order
        order = order or "dmy"
        worth = {code: readings[order] for code, readings in dates.items() if order in readings}
        if (short := next((code for code in worth if not _FULL_YEAR.search(texts[code])), None)) is not None:
            example = f"{self._cite(short)} is {show_date(worth[short])}"
            finding = f"has two-digit years, which were read as 1950 to 2049: {example}"
            self._note(
                "two_digit_years", f"{finding}. If that is wrong, write years in full or pass date_order"
            )
        self._report_strays(worth, "date")
        return self._reading("date", worth)

    def _as_categories(self, texts: dict[int, str], *, forced: bool) -> Reading:
        labels = texts | {code: label(number) for code, number in self._numbers.items()}
        keys = {code: identity(text) for code, text in labels.items()}
        distinct = set(keys.values())
        if not forced and _look_like_identifiers(distinct, self._cells(labels)):
            return self._as_text()
        spellings = {key: Counter[str]() for key in sorted(distinct)}
        for code, text in labels.items():
            spellings[keys[code]][text] += int(self._counts[code])
        # Each is shown in its commonest spelling.
        categories = tuple(min(cells, key=lambda text: (-cells[text], text)) for cells in spellings.values())
        if merged := next((sorted(cells) for cells in spellings.values() if len(cells) > 1), None):
            finding = f"has both {quote(merged[0])} and {quote(merged[1])}, which count as one category"
            self._note("similar_categories", f"{finding}. If they differ, rename one")
        by_look: dict[str, str] = {}
        for category in () if forced else categories:
            if (twin := by_look.setdefault(_look(category), category)) != category:
                finding = f"has both {quote(twin)} and {quote(category)}, which count as different categories"
                self._note("similar_categories", f"{finding}. If they are the same, spell them alike")
                break
        index = {key: float(position) for position, key in enumerate(spellings)}
        return self._reading("category", {code: index[key] for code, key in keys.items()}, categories)

    def _as_text(self) -> Reading:
        present = _without(self._written, MISSING_SPELLINGS).keys() | self._numbers.keys()
        return self._reading("text", dict.fromkeys(present, 0.0))

    def _parse_each(self, parse: Callable[[str], _Parsed | None]) -> dict[int, _Parsed]:
        if len(self._texts) > _LONG_COLUMN and not self._numbers:
            # A thousand rows without one success show that the column is of another kind.
            codes = np.random.default_rng(0).choice(self._column.codes, 1000).tolist()
            sample = [self._texts[code] for code in codes if code in self._texts]
            if len(sample) > 100 and not any(map(parse, sample)) and not self._spelling["forced"]:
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
            self._spelling["strays"] = True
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
        return Reading(kind, values, categories, self._spelling, self._notices)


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
