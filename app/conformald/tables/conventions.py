"""Which decimal mark and which order of day and month a column uses.

A column's own cells decide where they can, then the other columns, then what a model remembers of the
column, then the file's delimiter.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from conformald.errors import InvalidInput
from conformald.notices import Notice
from conformald.schemas.spelling import PLAIN, Spelling
from conformald.tables.dates import DateReadings, show_date
from conformald.tables.numerals import Numeral
from conformald.tables.options import DateOrder, DecimalMark, ReadOptions
from conformald.tables.words import label

# Names a distinct value of a column and where it first stands: "'1,5' (line 3, column 'size')".
Cite = Callable[[int], str]


class Undecided(Exception):
    """The column cannot be read until the other columns have shown their conventions."""


@dataclass(slots=True)
class Conventions:
    options: ReadOptions
    delimiter: str | None = None
    marks: set[DecimalMark] = field(default_factory=set)
    orders: set[DateOrder] = field(default_factory=set)
    notices: list[Notice] = field(default_factory=list)
    complete: bool = False  # every column has had its say
    examples: list[tuple[DecimalMark, str]] = field(default_factory=list)  # for each column that proves one

    def usual(self) -> Spelling:
        """What the table as a whole shows, for the columns that show nothing themselves."""
        return Spelling(
            decimal=self.options.decimal or (next(iter(self.marks)) if len(self.marks) == 1 else None),
            date_order=self.options.date_order
            or (next(iter(self.orders)) if len(self.orders) == 1 else None),
            missing_values=self.options.missing_values,
        )

    def odd_mark_notices(self) -> list[Notice]:
        """`1,2` may be a list of two codes, so a mark that the table does not share is reported."""
        odd, other = ("point", "comma") if self.delimiter == ";" else ("comma", "point")
        cells = list(dict.fromkeys(cell for mark, cell in self.examples if mark == odd))
        if other in self.marks or any(mark == other for mark, _ in self.examples):
            reason = f"the table also has decimal {other}s"
        elif odd == "comma" and len(cells) == 1:
            reason = "no other column has one"
        else:
            return []
        advice = "If it is no number, name its column in category_columns."
        message = f"was read with a decimal {odd}, though {reason}. {advice}"
        return [Notice("decimal_assumed", f"{cell} {message}") for cell in cells]

    def decimal_mark(
        self, numerals: dict[int, Numeral], texts: dict[int, str], cite: Cite, known: Spelling = PLAIN
    ) -> DecimalMark | None:
        """The column's mark, or None if it makes no difference to these cells."""
        if self.options.decimal:
            return self.options.decimal
        proofs = {numeral.proves: code for code, numeral in reversed(numerals.items())}
        proven: list[DecimalMark] = [mark for mark in proofs if mark]
        self.examples += [(mark, cite(proofs[mark])) for mark in proven]
        if len(proven) == 1 and proven[0] != known.decimal:
            self.marks.add(proven[0])
        doubtful = [
            code
            for code, numeral in numerals.items()
            if numeral.point != numeral.comma and not numeral.proves
        ]
        if not doubtful or len(proven) == 1:
            return proven[0] if len(proven) == 1 else None
        if not self.complete:
            raise Undecided
        if not proven and len(self.marks) == 1:
            return next(iter(self.marks))
        if not proven and known.decimal:
            return known.decimal
        first = numerals[doubtful[0]]
        doubt = (
            f"{cite(doubtful[0])} is {label(first.point or 0.0)} with a decimal point "
            f"and {label(first.comma or 0.0)} with a decimal comma"
        )
        written = [texts[code] for code in doubtful]
        has_comma = any("," in text for text in written)
        # 950 beside 1.200 suggests thousands: what pads 1.2 with zeros would pad 950 too.
        padded = len(doubtful) < len(numerals) and any(text.endswith("0") for text in written)
        can_assume = self.delimiter in (",", ";") if has_comma else self.delimiter != ";" and not padded
        if can_assume and not proven and not self.marks:
            mark: DecimalMark = "comma" if self.delimiter == ";" else "point"
            if has_comma or self.delimiter != ",":
                other = "comma" if mark == "point" else "point"
                advice = f"It was read with a decimal {mark}; if that is wrong, pass decimal={other}."
                self.notices.append(Notice("decimal_assumed", f"{doubt}. {advice}"))
            return mark
        raise InvalidInput(
            "ambiguous_number",
            f"{doubt}, and the table does not show which it uses. "
            "Upload it as a file with decimal=point or decimal=comma, or write plain numbers.",
        )

    def date_order(
        self, dates: dict[int, DateReadings], texts: dict[int, str], cite: Cite, known: Spelling = PLAIN
    ) -> DateOrder | None:
        """The column's order, or None if it makes no difference to these cells."""
        if self.options.date_order:
            return self.options.date_order
        fits = Counter(order for readings in dates.values() for order in readings)
        possible = [order for order, count in fits.items() if count == len(dates)]
        if not possible:
            usual = fits.most_common(1)[0][0]
            odd = next(code for code, readings in dates.items() if usual not in readings)
            raise InvalidInput(
                "ambiguous_date",
                f"{cite(odd)} is not in the order {usual} of other dates in its column. Correct it, "
                f"or pass date_order={usual} to read such cells as missing.",
            )
        # A two-digit year comes first only where nothing else fits.
        if len(possible) > 1 and "ymd" in possible and known.date_order != "ymd":
            possible.remove("ymd")
        doubtful = [code for code, days in dates.items() if len({days[order] for order in possible}) > 1]
        if not doubtful:
            if len(possible) > 1:
                return None
            if possible[0] != known.date_order:
                self.orders.add(possible[0])
            return possible[0]
        if not self.complete:
            raise Undecided
        if len(shown := self.orders.intersection(possible)) == 1:
            return shown.pop()
        if known.date_order in possible:
            return known.date_order
        if all(texts[code].partition(" ")[0].count(".") for code in doubtful):  # only day-first uses dots
            return "dmy"
        readings = dates[doubtful[0]]
        raise InvalidInput(
            "ambiguous_date",
            f"{cite(doubtful[0])} could be {show_date(readings['dmy'])} or {show_date(readings['mdy'])}. "
            "Upload it as a file with date_order=dmy or date_order=mdy, or write dates as YYYY-MM-DD.",
        )
