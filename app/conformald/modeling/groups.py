"""The values of `group_by`. A query is ranked among the rows that share its value."""

import math

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.tables import Column, Table, show_cell
from conformald.tables.words import label

_MISSING = math.inf  # no cell is infinite, and unlike NaN this equals itself


class Groups:
    """Numbers the distinct values of a column from 0. Any other value gets the next number."""

    def __init__(self, table: Table, column: int | None) -> None:
        """With no column, all rows are of one group."""
        self._columns, self._column = table.columns, column
        self._values, ids = np.unique(self._values_in(table.cells), return_inverse=True)
        self.ids: Ints = ids.astype(np.int64)

    def _values_in(self, cells: Floats) -> Floats:
        if self._column is None:
            return np.zeros(len(cells))
        return np.nan_to_num(cells[:, self._column], nan=_MISSING)

    @property
    def column(self) -> Column:
        assert self._column is not None
        return self._columns[self._column]

    def __len__(self) -> int:
        return len(self._values)

    def ids_of(self, cells: Floats) -> Ints:
        values = self._values_in(cells)
        ids = np.minimum(np.searchsorted(self._values, values), len(self) - 1)
        return np.where(self._values[ids] == values, ids, len(self)).astype(np.int64)

    @property
    def labels(self) -> list[str | None]:
        return [None if value == _MISSING else as_text(self.column, value) for value in self._values.tolist()]


def as_text(column: Column, value: float) -> str:
    """A cell as its user would write it."""
    return (
        str(show_cell(column, value)).lower()
        if column.type == "boolean"
        else label(show_cell(column, value) or 0)
    )
