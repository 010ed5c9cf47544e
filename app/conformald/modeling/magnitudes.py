"""Numbers too large to compute with."""

from collections.abc import Sequence

import numpy as np

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.tables import Column
from conformald.tables.words import quote

# The steepest polynomial loss takes fourth powers, and sums of them must stay finite.
LARGEST = 1e60


def first_huge(values: Floats) -> tuple[int, ...] | None:
    """The index of the first entry beyond ±LARGEST, if there is one. Missing entries pass."""
    highest = np.fmax.reduce(values, axis=None, initial=0.0)
    if highest <= LARGEST and np.fmin.reduce(values, axis=None, initial=0.0) >= -LARGEST:
        return None
    return tuple(np.argwhere(np.abs(values) > LARGEST)[0].tolist())


def refuse_huge_cells(cells: Floats, columns: Sequence[Column], first_row: int = 0) -> None:
    if huge := first_huge(cells):
        raise too_large(columns[huge[1]].name, first_row + huge[0])


def too_large(column: str, row: int) -> InvalidInput:
    return InvalidInput(
        "value_too_large",
        f"Row {row} has a value of {quote(column)} that is too large to compute with: beyond "
        f"±{LARGEST:g}, as it is or once scaled. If it means a missing value, send null; "
        "otherwise use larger units.",
    )
