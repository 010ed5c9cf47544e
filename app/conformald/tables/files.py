"""Files: as a dataset, as a preview, and as rows to predict."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from conformald.errors import InvalidInput
from conformald.notices import Notice
from conformald.schemas.kinds import ColumnType
from conformald.tables.assembly import TypedTable, capped, describe, join_target, split_target, type_columns
from conformald.tables.cells import show_cell
from conformald.tables.dates import show_date
from conformald.tables.formats.whole import read_source
from conformald.tables.options import DEFAULT_LIMITS, DEFAULT_OPTIONS, ReadOptions, TableLimits
from conformald.tables.raw import Value
from conformald.tables.suspect_numbers import serial_date_notices
from conformald.tables.table import Column, Table
from conformald.tables.words import MISSING_AMONG_VALUES, Cell, clean, fold, label, quoted

_PREVIEW_ROWS = 10
_ABOUT_TYPES = ("mixed_column", "unreadable_cells", "leading_zeros", "similar_categories")
_CODE = re.compile(r"0\d+|\d{16,}")  # a float would lose the zeros or the last digits


@dataclass(frozen=True, slots=True)
class Preview:
    """How a file reads before a target is chosen, with its first rows."""

    format: str
    n_rows: int
    columns: tuple[Column, ...]
    rows: list[list[Cell]]
    notices: tuple[Notice, ...]
    sheets: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class FileRows:
    """A file's rows as the JSON cells that a query takes."""

    names: list[str]
    rows: list[list[Cell]]
    notices: tuple[Notice, ...]


def read_file(
    path: Path,
    target: str | None,
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: TableLimits = DEFAULT_LIMITS,
    *,
    scratch: Path | None = None,
) -> Table:
    """The dataset in a file. Only an npz file with an array `y` needs no `target`.

    A compressed file is expanded in the folder `scratch`, by default the system's temporary one.
    """
    source = read_source(path, target, options, limits, scratch)
    if source.target is not None:
        if target is not None and fold(target) in map(fold, source.raw.names):
            raise InvalidInput(
                "invalid_target",
                "The target of an npz file is its array y, not a column of X. Pass target=y.",
            )
        source.target.names = [clean(target or "") or source.target.names[0]]
        return join_target(source.raw, source.target, options)
    if source.format == "npz" and fold(target or "y") not in map(fold, source.raw.names):
        raise InvalidInput(
            "invalid_target", "The npz file has no array y. Save it as numpy.savez(file, X=X, y=y)."
        )
    if target is None:
        raise InvalidInput(
            "invalid_target", f"Pass target, the column to predict: one of {quoted(source.raw.names)}."
        )
    table = split_target(source.raw, target, options, limits)
    return replace(table, notices=table.notices + serial_date_notices(table))


def preview_file(
    path: Path,
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: TableLimits = DEFAULT_LIMITS,
    *,
    scratch: Path | None = None,
) -> Preview:
    """Read the whole file, since any cell can change how its column is read."""
    source = read_source(path, None, options, limits, scratch)
    typed = type_columns(TypedTable.of(source.raw), options)
    first_rows = np.flatnonzero(typed.rows)[:_PREVIEW_ROWS]
    texts = {}
    for position, j in enumerate(np.flatnonzero(typed.columns).tolist()):
        if source.raw.types.get(j) == "text" and j in source.raw.pending:
            column = source.raw.pending[j]()
            texts[position] = [_as_written(column.values[code]) for code in column.codes[first_rows]]
    columns, cells, notices = describe(typed)
    rows = [
        [texts[j][i] if j in texts else show_cell(columns[j], value) for j, value in enumerate(row)]
        for i, row in enumerate(cells[:_PREVIEW_ROWS].tolist())
    ]
    preview = Preview(source.format, len(cells), columns, rows, notices, source.raw.sheets)
    if source.target is None:
        return preview
    (target,), values, _ = describe(type_columns(TypedTable.of(source.target), DEFAULT_OPTIONS))
    rows = [[*row, show_cell(target, float(value))] for row, value in zip(rows, values[:, 0], strict=False)]
    return replace(preview, columns=(*columns, target), rows=rows)


def read_rows(
    path: Path,
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: TableLimits = DEFAULT_LIMITS,
    *,
    types: Mapping[str, ColumnType] | None = None,
) -> FileRows:
    """Numbers and dates in standard form. Text stays as written, for the model's columns to decide.

    Given a model's `types` by name, only its numbers and dates are parsed, so no other column is refused.
    """
    raw = read_source(path, None, options, limits, keep_text=True).raw
    written = {position: fetch() for position, fetch in raw.pending.items()}
    typed = TypedTable.of(raw)
    expected = None if types is None else _expected_types(typed.names, types)
    for position, column in written.items():
        if expected and expected[position] not in ("number", "date"):
            del raw.pending[position]
            raw.types[position] = "text"
            filled = np.array([_as_written(value) is not None for value in column.values])
            raw.numbers[:, position] = np.where(filled[column.codes], 0, np.nan)
    type_columns(typed, options)
    kept = np.flatnonzero(typed.columns).tolist()
    absent = {clean(spelling).casefold() for spelling in options.missing_values}
    columns: list[list[Cell]] = []
    for position in kept:
        values, kind = raw.numbers[typed.rows, position].tolist(), raw.types.get(position, "number")
        if position in written:
            column = written[position]
            if expected and expected[position] != kind:
                kind, values = "text", [0.0] * len(values)
            present = column.values
            if absent:
                present = [None if v is None or label(v).casefold() in absent else v for v in present]
            cells = [present[code] for code in column.codes[typed.rows].tolist()]
            columns.append([_as_query(cell, value, kind) for cell, value in zip(cells, values, strict=True)])
        else:
            read = Column("", kind, categories=typed.categories.get(position, ()))
            columns.append([None if kind == "text" else _tidy(show_cell(read, value)) for value in values])
    # The others describe types, which here are the model's to decide.
    notices = [notice for notice in raw.notices if notice.code not in _ABOUT_TYPES]
    rows = [list(row) for row in zip(*columns, strict=True)]
    return FileRows([typed.names[position] for position in kept], rows, capped(notices))


def _expected_types(names: list[str], types: Mapping[str, ColumnType]) -> list[ColumnType]:
    folded = {fold(name): kind for name, kind in types.items()}
    return [types.get(name) or folded.get(fold(name), "text") for name in names]


def _as_query(cell: Value, value: float, kind: ColumnType) -> Cell:
    written = _as_written(cell)
    if kind not in ("number", "date"):
        return None if math.isnan(value) and kind != "boolean" else written
    if not math.isnan(value):
        if kind == "date":
            return show_date(value)
        return written if isinstance(written, str) and _CODE.fullmatch(written) else _tidy(value)
    is_stray = isinstance(written, str) and written.casefold() not in MISSING_AMONG_VALUES
    return written if is_stray else None


def _as_written(cell: Value) -> Cell:
    return (clean(cell) or None) if isinstance(cell, str) else _tidy(cell)


def _tidy(cell: Cell) -> Cell:
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell
