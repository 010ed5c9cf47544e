"""A table that was read afresh, brought to the reading that a model has of it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.schemas.spelling import PLAIN
from conformald.tables.cells import CellReader
from conformald.tables.encoding import RowNames, encode_ordered
from conformald.tables.known_columns import KnownColumns
from conformald.tables.numerals import parse_number
from conformald.tables.raw import Coded
from conformald.tables.table import Column, Table
from conformald.tables.words import label


def read_as(table: Table, inputs: Iterable[Any]) -> Table:
    """The table with the types and labels of a model's `inputs`, as its description lists them.

    A model reads observed rows by its first ones, and may have been fitted by an earlier version, so a
    fresh reading of all its rows can differ. A column that cannot be read that way is left as it is.
    """
    positions = {column.name: position for position, column in enumerate(table.columns)}
    columns, cells = list(table.columns), table.cells
    for known in KnownColumns.of_inputs(inputs).used:
        if known.name not in positions:
            continue
        position = positions[known.name]
        fresh, written = columns[position], table.written.get(known.name)
        if fresh.type == known.type and (written is None or known.type != "category"):
            column, values = replace(fresh, spelling=known.spelling), None
            if written is not None and known.type == "number":
                values = _other_numbers(known, fresh, written, cells[:, position])
        elif written is None or not (reread := _reread(known, written)):
            continue
        else:
            column, values = reread
        if values is not None:
            cells = cells.copy() if cells is table.cells else cells
            cells[:, position] = values
            column = replace(column, missing=int(np.isnan(values).sum()))
        columns[position] = column
    return replace(table, columns=tuple(columns), cells=cells)


def _reread(known: Column, written: Coded) -> tuple[Column, Floats] | None:
    column = replace(known, categories=tuple(sorted(known.categories, key=known.identity)))
    reader = CellReader(column, (known.spelling or PLAIN).model_copy(update={"strays": True}))
    alone = KnownColumns([column])
    used, codes = np.unique(written.codes, return_inverse=True)
    cells: list[object] = [written.values[j] for j in used]
    if known.type == "number" and known.spelling and not (known.spelling.strays or known.spelling.forced):
        # Such a column refuses a word, so these were observed as JSON's booleans.
        cells = [cell == "true" if cell in ("true", "false") else cell for cell in cells]
    try:
        encoded = encode_ordered(alone, [reader], [cells], len(used), RowNames())
    except InvalidInput:
        return None
    return alone.with_labels(encoded.unseen)[0], encoded.cells[codes, 0]


def _other_numbers(known: Column, fresh: Column, written: Coded, numbers: Floats) -> Floats | None:
    """The model's numbers, where they may differ from the fresh ones."""
    if known.spelling is None:  # version 0.1 took `43k`, `12 p` and the like for stray words
        numerals = (parse_number(label(value or "")) for value in written.values)
        unknown = np.array([bool(n and n.form not in ("plain", "duration")) for n in numerals])
        return np.where(unknown[written.codes], np.nan, numbers) if unknown.any() else None
    reread = _reread(known, written) if known.spelling != fresh.spelling else None
    return reread[1] if reread else None
