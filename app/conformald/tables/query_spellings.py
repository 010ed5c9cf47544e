"""The decimal mark and the order of dates in a file of queries.

They are the training data's, unless the caller names others or the file's own cells prove others. The first
block that has a say settles each column, and a later cell that contradicts it gets a warning.
"""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from conformald.notices import Notice
from conformald.tables.cells import CellReader
from conformald.tables.conventions import Conventions, Undecided
from conformald.tables.dates import parse_date
from conformald.tables.formats.arrow import is_text
from conformald.tables.known_columns import KnownColumns, Place
from conformald.tables.numerals import parse_number
from conformald.tables.options import ReadOptions
from conformald.tables.words import clean, fold, quote

# Only such cells can be read in two ways, or prove one of them.
_TELLING = {"number": "[.,．，]", "date": r"^\D*\d\d?[-/.]"}
_CELLS_JUDGED = 20_000


class QuerySpellings:
    def __init__(self, known: KnownColumns, options: ReadOptions, delimiter: str | None) -> None:
        self._conventions = Conventions(options, delimiter)
        self._readers = list(known.readers)
        self._open = [position for position, column in enumerate(known.used) if column.type in _TELLING]
        self._changes: list[Notice] = []
        if options.missing_values:
            for position, reader in enumerate(self._readers):
                self._respell(
                    position, missing_values=reader.spelling.missing_values + options.missing_values
                )
        forced = set(map(fold, options.number_columns))
        for position in self._open if forced else ():
            if fold(known.names[position]) in forced:
                self._respell(position, forced=True)

    @property
    def notices(self) -> list[Notice]:
        return self._conventions.notices + self._changes

    def readers(self, columns: Sequence[Any], place: Place) -> list[CellReader]:
        """A reader for each used column, given the next block's cells of each."""
        most = max(20, _CELLS_JUDGED // max(1, len(self._open)))
        waiting = [
            (position, _telling(columns[position], self._readers[position], most)) for position in self._open
        ]
        self._open = [position for position, texts in waiting if not texts]
        for self._conventions.complete in (False, True):
            waiting = [(j, texts) for j, texts in waiting if texts and not self._settle(j, texts, place)]
        return self._readers

    def _settle(self, position: int, texts: dict[int, str], place: Place) -> bool:
        reader, conventions = self._readers[position], self._conventions
        known, name = reader.spelling, quote(reader.column.name)

        def cite(row: int) -> str:
            return f"{quote(texts[row])} ({place(row)}, column {name})"

        found: str | None
        try:
            if reader.column.type == "number":
                numerals = {row: n for row, text in texts.items() if (n := parse_number(text, known))}
                key, found = "decimal", conventions.decimal_mark(numerals, texts, cite, known)
            else:
                dates = {row: days for row, text in texts.items() if (days := parse_date(text))}
                key, found = (
                    "date_order",
                    conventions.date_order(dates, texts, cite, known) if dates else None,
                )
        except Undecided:
            return False
        if found is None:
            self._open.append(position)
        elif found != (usual := getattr(known, key)):
            self._respell(position, **{key: found})
            if usual and not getattr(conventions.options, key):
                message = (
                    f"Column {name} was read with {key}={found}, as the file shows, but the training data"
                )
                self._changes.append(
                    Notice("other_spelling", f"{message} had {usual}. If that is wrong, pass {key}.")
                )
        return True

    def _respell(self, position: int, **changes: object) -> None:
        reader = self._readers[position]
        self._readers[position] = CellReader(reader.column, reader.spelling.model_copy(update=changes))


def _telling(cells: Any, reader: CellReader, most: int) -> dict[int, str]:
    """By row, the first distinct cells that say something of the column's spelling."""
    if isinstance(cells, tuple):
        cells = pa.array([clean(cell) if isinstance(cell, str) else None for cell in cells], pa.string())
    if cells is None or not (is_text(cells.type) or pa.types.is_dictionary(cells.type)):
        return {}
    cells = cells.cast(pa.large_string())
    telling = pc.if_else(pc.match_substring_regex(cells, _TELLING[reader.column.type]), cells, None)
    distinct = pc.unique(telling.drop_null())[:most]
    rows = pc.index_in(distinct, cells).to_pylist() if len(distinct) else []
    return dict(zip(rows, map(clean, distinct.to_pylist()), strict=True))
