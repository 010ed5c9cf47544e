"""An ordinary row, for a first query."""

import numpy as np

from conformald.arrays import Ints
from conformald.tables import Cell, Table, show_cell

_MOST_ROWS, _FEWEST_ROWS = 5_000, 15
_MOST_CELLS = 1_000_000  # a description is written again after each batch of observations


def typical_row(table: Table, sources: Ints) -> dict[str, Cell]:
    """Each column's lower median or commonest category, among evenly spaced rows. None if all are missing."""
    wanted = np.clip(_MOST_CELLS // max(1, len(sources)), _FEWEST_ROWS, _MOST_ROWS)
    cells = np.sort(table.cells[:: -(-len(table.cells) // wanted), sources], axis=0)  # missing cells go last
    counts = np.isfinite(cells).sum(axis=0)
    medians = cells[(counts - 1) // 2, np.arange(len(sources))].tolist()
    row = {}
    for place, source in enumerate(sources.tolist()):
        column, value = table.columns[source], medians[place]
        if column.type == "category" and counts[place]:
            value = np.bincount(cells[: counts[place], place].astype(np.int64)).argmax()
        row[column.name] = show_cell(column, value)
    return row
