"""The values of `group_by`. A query is ranked among the rows that share its value."""

import math

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.tables import Column, show_cell
from conformald.tables.words import label

_MISSING = math.inf  # no cell is infinite, and unlike NaN this equals itself


class Groups:
    """Numbers the distinct values of a column from 0. Any other value gets the next number."""

    def __init__(self, column: Column, values: Floats) -> None:
        self.column = column
        self._values, ids = np.unique(np.where(np.isnan(values), _MISSING, values), return_inverse=True)
        self.ids: Ints = ids.astype(np.int64)

    def __len__(self) -> int:
        return len(self._values)

    def ids_of(self, values: Floats) -> Ints:
        values = np.where(np.isnan(values), _MISSING, values)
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
