"""The rows below a header, less the blank ones, repeated headers, comments, totals and footnotes."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from conformald.errors import InvalidInput
from conformald.notices import Notice
from conformald.tables.formats.header import Header, Row, is_filled, kind_of, text_of
from conformald.tables.summaries import MEAN, TOTAL
from conformald.tables.words import counted, listing, quote

SUBTOTAL = r"sub[ -]?total|zwischensumme|sous-total"
_SUBTOTAL = re.compile(rf"\s*({SUBTOTAL})\b", re.IGNORECASE)
_TOTAL = re.compile(rf"{TOTAL}( ?[:(].*)?", re.IGNORECASE)
# These may just as well be categories, so they mark a summary only in a row with blanks.
_SUMMARY = re.compile(
    rf"(total .*|.* total|{MEAN}|median|min(imum)?|max(imum)?|count|std|stdev):?", re.IGNORECASE
)
_LABEL_COLUMNS = 20


def tail_length(width: int) -> int:
    """How many of the last rows are searched for a footer."""
    return max(5, min(100, 100_000 // width))


class Body:
    """Filters one pass over a file's rows, and remembers what it did for `notices`."""

    def __init__(self, header: Header, footer_rows: int | None, unit: str) -> None:
        self._header = header
        self._width = len(header.names)
        self._first_names = header.names[:_LABEL_COLUMNS]
        self._footer_rows = footer_rows
        self._unit = unit
        self._skipped: dict[str, list[int]] = {}
        self._uneven: list[int] = []

    def rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows of data, each as long as the header."""
        held = max(self._footer_rows or 0, tail_length(self._width))
        tail: deque[Row] = deque()
        for number, cells in rows:
            first = next(filter(is_filled, cells), None)
            if first is None:
                continue
            if reason := self._not_data(first, cells):
                self._skipped.setdefault(reason, []).append(number)
                continue
            tail.append((number, cells))
            if len(tail) > held:
                yield self._fitted(*tail.popleft())
        if self._footer_rows is None:
            while len(tail) > 1 and self._ends_in_footer(tail):
                self._skipped.setdefault("totals or notes", []).insert(0, tail.pop()[0])
        for row in list(tail)[: max(0, len(tail) - (self._footer_rows or 0))]:
            yield self._fitted(*row)

    def notices(self) -> list[Notice]:
        notices = list(self._header.notices)
        for reason, numbers in self._skipped.items():
            remedy = "pass footer_rows=0" if reason == "totals or notes" else "reword its first cell"
            message = f"Left out as {reason}: {self._places(numbers)}. To keep such a row, {remedy}."
            notices.append(Notice("rows_skipped", message))
        if self._uneven:
            message = (
                f"The header has {self._width} cells, and some rows do not: {self._places(self._uneven)}. "
                "Their cells were read from the left, and absent ones are missing. Check that none shifted."
            )
            notices.append(Notice("uneven_rows", message))
        return notices

    def _places(self, numbers: list[int]) -> str:
        return listing([f"{self._unit} {number}" for number in numbers[:5]], len(numbers))

    def _not_data(self, first: object, cells: Sequence[Any]) -> str | None:
        if not isinstance(first, str) or first[0].isdigit():
            return None
        if first.startswith("#") and kind_of(first) == "word" and self._width > 1:
            if len(cells) < self._width or sum(map(is_filled, cells)) == 1:
                return "comments"
        elif _SUBTOTAL.match(first):
            return "subtotals"
        name = first.strip(" \ufeff")
        if name in self._first_names and list(map(text_of, cells[:_LABEL_COLUMNS])) == self._first_names:
            return "repeats of the header"
        return None

    def _ends_in_footer(self, tail: deque[Row]) -> bool:
        number, cells = tail[-1]
        filled = [cell for cell in cells if is_filled(cell)]
        for position, cell in enumerate(cells[:_LABEL_COLUMNS]):
            text = text_of(cell)
            if _TOTAL.fullmatch(text) or (len(filled) < self._width and _SUMMARY.fullmatch(text)):
                column = [text_of(other[position]) for _, other in tail if position < len(other)]
                if column.count(text) == 1 and self._width > 1:
                    return True
        if kind_of(filled[0]) != "word" or 2 * len(filled) > self._width:
            return False
        set_apart = number > tail[-2][0] + 1 and tail[-2][0] - tail[0][0] < 2 * (len(tail) - 2)
        is_note = len(filled) == 1 and (len(cells) < self._width or " " in filled[0].strip())
        return set_apart or is_note or filled[0].rstrip().endswith(":")

    def _fitted(self, number: int, cells: Sequence[Any]) -> Row:
        if len(cells) == self._width:
            return number, cells
        if any(map(is_filled, cells[self._width :])):
            extra = next(filter(is_filled, cells[self._width :]))
            raise InvalidInput(
                "too_long_row",
                f"{self._unit.title()} {number} has {counted(len(cells), 'cell')} but the header has "
                f"{self._width}, so {quote(extra)} has no column. Put double quotes around cells that "
                "contain the delimiter, give every column a name, or pass delimiter or header_row if they "
                "were detected wrongly.",
            )
        lacks_a_name = any(self._header.names[len(cells) :])
        if lacks_a_name or len(cells) != self._header.usual_length:
            self._uneven.append(number)
        return number, [*cells[: self._width], *[""] * (self._width - len(cells))]
