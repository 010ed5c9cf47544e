"""New rows in the form of a table's cells. A column is read at once, and each distinct value in it once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.notices import Notice
from conformald.tables.cells import CellReader
from conformald.tables.known_columns import KnownColumns
from conformald.tables.raw import Split, listed_numbers, split_cells
from conformald.tables.words import counted, quote, quoted

_THE_ROW = "The row"
_MISSING = {
    "missing_value": "which is treated as missing. Give the value if you know it.",
    "never_missing": (
        "which no training row lacks. Coverage is promised for rows like the training rows, so this set "
        "may be far too narrow. Give the value, or fit a model without that column."
    ),
}


@dataclass(frozen=True, slots=True)
class RowNames:
    """Names a row as `field[first + i]`, or the one row as `x`."""

    field: str = "rows"
    first: int = 0
    kept: Sequence[int] | None = None  # where the rows stood, if others among them were left out

    def __call__(self, row: int) -> str:
        number = self.first + row if self.kept is None else self.kept[self.first + row]
        return self.field if self.field == "x" else f"{self.field}[{number}]"


@dataclass(frozen=True)
class EncodedRows:
    """Rows in the form of `Table.cells`. New label k of a column has the code `len(categories) + k`."""

    cells: Floats
    unseen: dict[int, tuple[str, ...]]  # by position of the column
    notices: dict[Notice, Ints]  # each once, with the positions of the rows that it concerns
    place: RowNames = RowNames()

    def part(self, start: int, end: int) -> "EncodedRows":
        """Those rows, with positions counted from `start`. Messages still name them as before."""
        notices = {}
        for notice, rows in self.notices.items():
            if rows[0] < end and rows[-1] >= start:
                low, high = rows.searchsorted((start, end))
                if low < high:
                    notices[notice] = rows[low:high] - start
        place = replace(self.place, first=self.place.first + start)
        return EncodedRows(self.cells[start:end], self.unseen, notices, place)

    @cached_property
    def row_notices(self) -> dict[int, list[Notice]]:
        """By position of the row, which the messages name."""
        by_row: dict[int, list[Notice]] = {}
        for notice, rows in self.notices.items():
            rest = notice.message.removeprefix(_THE_ROW)
            for row in rows.tolist():
                own = notice if rest == notice.message else Notice(notice.code, self.place(row) + rest)
                by_row.setdefault(row, []).append(own)
        return dict(sorted(by_row.items()))


def encode_rows(known: KnownColumns, rows: Any, *, field: str = "rows", first_row: int = 0) -> EncodedRows:
    """Encode arrays or objects. Messages name a row as `field[first_row + i]`, or the one row as `x`."""
    return encode_placed(known, rows, RowNames(field, first_row))


def encode_placed(known: KnownColumns, rows: Any, place: RowNames) -> EncodedRows:
    shape = (len(rows), len(known.used))
    if isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.dtype.kind in "fiu" and len(rows):
        positions = known.positions_in(rows[0], place(0))
        if known.all_numbers and rows.shape == shape and not np.isinf(rows).any():
            return _finished(known, np.array(rows, np.float64, order="C"), {}, {}, place)
        columns: list[Any] = [None if j is None else rows[:, j] for j in positions]
        return encode_ordered(known, known.readers, columns, len(rows), place)
    ordered = known.ordered(rows, place)
    if known.all_numbers and (numbers := listed_numbers(list(chain.from_iterable(ordered)))) is not None:
        return _finished(known, numbers.reshape(shape), {}, {}, place)
    columns = list(zip(*ordered, strict=True)) or [()] * shape[1]
    return encode_ordered(known, known.readers, columns, len(rows), place)


def encode_columns(
    known: KnownColumns, columns: Mapping[str, Any], *, field: str = "rows", first_row: int = 0
) -> EncodedRows:
    """Encode lists, NumPy arrays or Arrow arrays by name. NaN is a missing cell, but not in a list."""
    place = RowNames(field, first_row)
    keys = known.keys_in(columns, place(0))
    lengths = {len(cells): name for name, cells in columns.items()}
    if len(lengths) > 1:
        found = " but ".join(f"{quote(name)} has {counted(n, 'cell')}" for n, name in [*lengths.items()][:2])
        raise InvalidInput("invalid_shape", f"Column {found}. Give each column one cell a row.")
    given = [None if key is None else columns[key] for key in keys]
    return encode_ordered(known, known.readers, given, next(iter(lengths), 0), place)


def encode_ordered(
    known: KnownColumns, readers: Sequence[CellReader], columns: Sequence[Any], n_rows: int, place: RowNames
) -> EncodedRows:
    """Encode the cells of each used column, or None for one that is absent. The first bad row is refused."""
    cells = np.empty((len(readers), n_rows))
    unseen: dict[int, tuple[str, ...]] = {}
    notices: dict[Notice, Ints] = {}
    faults = []
    for position, (reader, given) in enumerate(zip(readers, columns, strict=True)):
        if (plain := np.nan if given is None else _plain(reader, given)) is not None:
            cells[position] = plain
        else:
            split = _split(reader, given)
            cells[position] = split.numbers
            labels, fault = _read_distinct(reader, split, cells[position], notices)
            if labels:
                unseen[position] = labels
            if fault:
                faults.append((fault[0], position, fault[1]))
        if reader.absent_numbers:
            cells[position, np.isin(cells[position], reader.absent_numbers)] = np.nan
    if faults:
        row, position, cell = min(faults, key=lambda fault: fault[:2])
        readers[position].read(cell, f"{place(row)}, column {quote(known.names[position])},")
    return _finished(known, np.ascontiguousarray(cells.T), unseen, notices, place)


def _plain(reader: CellReader, cells: Any) -> Floats | list[float] | None:
    """The column's worth if no cell needs reading. With one row, this is what keeps a query quick."""
    kind = reader.column.type
    if isinstance(cells, list | tuple):
        if kind == "number":
            return listed_numbers(cells)
        try:
            return list(map(reader.exact_codes.__getitem__, cells))
        except (KeyError, TypeError):
            return None
    # Not booleans, which are missing where training had strays.
    is_numeric = isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu" and cells.ndim == 1
    return cells if is_numeric and kind == "number" and not np.isinf(cells).any() else None


def _split(reader: CellReader, cells: Any) -> Split:
    checkpoint()
    if isinstance(cells, list | tuple):
        return split_cells(cells)
    if isinstance(cells, np.ndarray):
        if cells.dtype.kind in "mM":  # finer times would become plain integers
            cells = cells.astype(f"{cells.dtype.kind}8[us]")
        return split_cells(cells.tolist(), nan_is_missing=True)
    from conformald.tables.formats.arrow import split_column

    return split_column(cells, reader.column.type, reader.spelling.decimal)


def _read_distinct(
    reader: CellReader, split: Split, worth: Floats, notices: dict[Notice, Ints]
) -> tuple[tuple[str, ...], tuple[int, object] | None]:
    """Fill in `worth` and `notices`. Returns the new labels, and the first bad cell with its row."""
    column = reader.column
    values, said = np.empty(len(split.values)), np.full(len(split.values), -1)
    labels: dict[str, tuple[int, str]] = {}
    numbered: dict[Notice, int] = {}
    for code, cell in enumerate(split.values):
        if code % 4096 == 4095:
            checkpoint()
        try:
            value, notice = reader.read(cell, "")
        except InvalidInput:
            return (), (int(split.rows[np.argmax(split.codes == code)]), cell)
        if isinstance(value, str):
            value = labels.setdefault(column.identity(value), (len(column.categories) + len(labels), value))[
                0
            ]
        values[code] = value
        if notice:
            said[code] = numbered.setdefault(notice, len(numbered))
    worth[split.rows] = values[split.codes]
    if numbered:
        groups = _grouped(split.rows, said[split.codes])
        notices.update(zip(numbered, groups[-len(numbered) :], strict=True))
    return tuple(text for _, text in labels.values()), None


def _grouped(rows: Ints, keys: Ints) -> list[Ints]:
    """The rows that share each key, in the order of the keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1)


def _finished(
    known: KnownColumns,
    cells: Floats,
    unseen: dict[int, tuple[str, ...]],
    notices: dict[Notice, Ints],
    place: RowNames,
) -> EncodedRows:
    missing = np.isnan(cells)
    if np.count_nonzero(missing):
        gaps, counted_in = np.array([column.missing for column in known.used]), known.n_rows
        # Where most training rows lack a value too, the row is an ordinary one.
        unusual = 2 * gaps <= counted_in if counted_in else np.ones(len(gaps), np.bool_)
        for code, columns in ("missing_value", unusual), ("never_missing", (gaps == 0) & (counted_in > 0)):
            notices |= _missing_notices(code, missing & columns, known.names)
    return EncodedRows(cells, unseen, notices, place)


def _missing_notices(code: str, missing: Any, names: list[str]) -> dict[Notice, Ints]:
    """One notice for each set of columns that some rows lack."""
    rows = np.flatnonzero(missing.any(axis=1))
    if not len(rows):
        return {}
    packed = np.packbits(missing[rows], axis=1)
    patterns = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    notices: dict[Notice, Ints] = {}
    for group in _grouped(rows, patterns):
        lacking = quoted([names[j] for j in np.flatnonzero(missing[group[0]]).tolist()])
        notice = Notice(code, f"{_THE_ROW} has no value for {lacking}, {_MISSING[code]}")
        # A long list of names is cut short, so two sets can read alike.
        notices[notice] = np.union1d(notices[notice], group) if notice in notices else group
    return notices
