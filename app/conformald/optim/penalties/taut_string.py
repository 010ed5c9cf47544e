"""The proximal map of total variation."""

import numpy as np

from conformald.arrays import Floats
from conformald.optim.compiled import compiled


@compiled
def flatten(point: Floats, strength: float) -> Floats:
    """argmin ‖x − point‖²/2 + strength·Σ|x_{j+1} − x_j|.

    The running sum of x is the shortest string that stays within `strength` of the running sum of
    `point`. From each corner, the cone of slopes that fit narrows until it closes at the next corner.
    """
    size = point.size
    result = np.empty(size)
    start, carried = 0, 0.0
    while start < size:
        floor, ceiling = -np.inf, np.inf
        floor_at = ceiling_at = start
        total = carried
        stop, level = size - 1, 0.0
        for index in range(start, size):
            total += point[index]
            width = strength if index < size - 1 else 0.0
            low, high = (total - width) / (index - start + 1), (total + width) / (index - start + 1)
            if low > ceiling:
                stop, level, carried = ceiling_at, ceiling, -strength
                break
            if high < floor:
                stop, level, carried = floor_at, floor, strength
                break
            if low >= floor:
                floor, floor_at = low, index
            if high <= ceiling:
                ceiling, ceiling_at = high, index
            level = low
        for index in range(start, stop + 1):
            result[index] = level
        start = stop + 1
    return result
