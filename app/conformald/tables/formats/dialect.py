"""How a delimited file separates and quotes its cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from conformald.errors import InvalidInput
from conformald.tables.formats.header import Row, kind_of

DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # a first line that Excel understands
_DELIMITERS = ",|;\t"  # the later wins a tie, since commas also occur inside numbers and text
_SAMPLED_CHARACTERS = 20_000


@dataclass(frozen=True, slots=True)
class Dialect:
    delimiter: str
    quote: str = '"'

    def rows(self, lines: Iterable[str], first_line: int) -> Iterator[Row]:
        """Each record with the number of its first line."""
        consumed: list[str] = []

        def remembered() -> Iterator[str]:
            for line in lines:
                consumed.append(line)
                yield line

        number = first_line
        try:
            for cells in self._reader(remembered()):
                if len(consumed) > 1:
                    self._check_quotes(consumed)
                yield number, cells
                number += len(consumed)
                consumed.clear()
        except csv.Error:
            raise InvalidInput(
                "unclosed_quote",
                f"Line {number} opens a quote that is not closed, or has a cell of more than "
                f"{csv.field_size_limit():,} characters. Close the quote, and double those inside a cell.",
            ) from None

    def sample(self, lines: list[str]) -> list[list[str]]:
        """The filled records among some lines, which may stop in the middle of one."""
        try:
            return [cells for cells in self._reader(lines) if "".join(cells).strip()]
        except csv.Error:
            return []

    def _reader(self, lines: Iterable[str], *, strict: bool = False) -> Iterator[list[str]]:
        if self.delimiter == " ":
            lines = (line.replace("\t", " ") for line in lines)
        return csv.reader(
            lines, delimiter=self.delimiter, quotechar=self.quote, skipinitialspace=True, strict=strict
        )

    def _check_quotes(self, lines: list[str]) -> None:
        """A stray quote swallows the rows below it, so a record of several lines must be well formed."""
        next(self._reader((re.sub(f"{self.quote} +", self.quote, line) for line in lines), strict=True))


def detect_dialect(lines: list[str], delimiter: str | None) -> Dialect:
    """The dialect under which most of the first lines have the same number of cells."""
    complete = [line for line in lines if line.strip()]
    lines = [line if len(line) < _SAMPLED_CHARACTERS else line[:_SAMPLED_CHARACTERS] for line in complete]
    if delimiter is None and _is_one_column_of_numbers(lines):
        delimiter = "|"  # anything but the comma that they may contain
    if delimiter is None:
        delimiter = max(reversed(_DELIMITERS), key=lambda mark: _regularity(Dialect(mark).sample(lines)))
        if not _regularity(Dialect(delimiter).sample(lines)):
            spaced = Dialect(" ").sample(lines)
            has_values = any(kind_of(cell) == "value" for cells in spaced[1:3] for cell in cells)
            titled = bool(spaced) and len(spaced[0]) > 1
            delimiter = " " if has_values and titled and _regularity(spaced) else ","
        elif delimiter == "\t" and _mixes_spaces_and_tabs(lines):
            delimiter = " "
    cells = lines[0].strip().split(delimiter) if lines else []
    single = len(cells) > 1 and all(cell.startswith("'") and cell.endswith("'") for cell in cells)
    return Dialect(delimiter, "'" if single and delimiter != "'" else '"')


def _is_one_column_of_numbers(lines: list[str]) -> bool:
    if len(lines) < 2 or any(mark in lines[0].strip() for mark in f"{_DELIMITERS} "):
        return False
    return all(kind_of(line) != "word" for line in lines[1:])


def _mixes_spaces_and_tabs(lines: list[str]) -> bool:
    """Whether any white space gives rows of one length, where tabs alone crowd cells or shift them."""
    lengths = {len(list(filter(None, cells))) for cells in Dialect(" ").sample(lines) if cells[0][:1] != "#"}
    if len(lengths) != 1:
        return False
    rows, width = Dialect("\t").sample(lines), lengths.pop()
    crowded = [any(map(_has_several_numbers, cells)) for cells in rows[-5:]]
    overflows = len(rows[0]) == width and any("".join(cells[width:]).strip() for cells in rows)
    return overflows or 2 * sum(crowded) > len(crowded)


def _has_several_numbers(cell: str) -> bool:
    """One space may part a number's thousands, but two never do."""
    is_one_value = kind_of(cell) != "word" and "  " not in cell.strip()
    return not is_one_value and [*map(kind_of, cell.split())].count("value") > 1


def _regularity(records: list[list[str]]) -> int:
    lengths = Counter(len(cells) for cells in records if len(cells) > 1)
    if not lengths or 4 * lengths.total() < len(records) or lengths.total() < min(2, len(records)):
        return 0
    return lengths.total() + lengths.most_common(1)[0][1]
