"""An ordinary row, for a first query."""

import numpy as np

from conformald.arrays import Ints
from conformald.tables import Cell, Table, show_cell

_MOST_ROWS, _FEWEST_ROWS = 5_000, 15
_MOST_CELLS = 1_000_000  # a description is written again after each batch of observations


def typical_row(table: Table, sources: Ints) -> dict[str, Cell]:
    """The commonest categories, and the lower medians of the rows that have them, in an even sample.

    Each category narrows the rows while enough are left: a mouse has not the median weight of all pets.
    """
    wanted = np.clip(_MOST_CELLS // max(1, len(sources)), _FEWEST_ROWS, _MOST_ROWS)
    cells = table.cells[:: -(-len(table.cells) // wanted), sources]
    columns = [table.columns[source] for source in sources.tolist()]
    commonest = {}
    for place, column in enumerate(columns):
        if column.type in ("category", "boolean") and (present := np.isfinite(cells[:, place])).any():
            commonest[place] = float(np.bincount(cells[present, place].astype(np.int64)).argmax())
            alike = cells[:, place] == commonest[place]
            if _FEWEST_ROWS <= alike.sum() < len(cells):
                cells = cells[alike]
    middles = (np.isfinite(cells).sum(axis=0) - 1) // 2
    medians = np.sort(cells, axis=0)[middles, np.arange(len(columns))].tolist()  # missing cells sort last
    return {
        column.name: show_cell(column, commonest.get(place, medians[place]))
        for place, column in enumerate(columns)
    }
