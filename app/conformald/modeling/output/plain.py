"""What the numbers of plain sets imply, for all of them at once."""

import numpy as np

from conformald.arrays import Floats
from conformald.modeling.answering.sets import INNER_LOWER, INNER_UPPER, LOWER, MAX_GAP, UPPER


def slacks(numbers: Floats) -> Floats:
    """The slack of each plain set. An open side, which the set shares with its inner set, adds none."""
    with np.errstate(invalid="ignore", over="ignore"):
        below = np.fmax(numbers[..., INNER_LOWER] - numbers[..., LOWER], 0.0)
        total: Floats = below + np.fmax(numbers[..., UPPER] - numbers[..., INNER_UPPER], 0.0)
    return total


def unusual_rows(numbers: Floats) -> list[int]:
    """Positions of the rows that `SetTable.sets` has to speak for."""
    is_plain = (numbers[..., INNER_LOWER] <= numbers[..., INNER_UPPER]) & (numbers[..., MAX_GAP] < np.inf)
    if np.count_nonzero(is_plain) == is_plain.size:
        return []
    positions: list[int] = np.flatnonzero(~is_plain.all(axis=1)).tolist()
    return positions
