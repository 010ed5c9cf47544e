"""What floating point loses, and sums that lose less."""

import math
import sys

import numpy as np

from conformald.arrays import Floats
from conformald.optim.compiled import compiled

ROUNDING = 8 * 2.0**-53  # relative error allowed to a residual or a correlation
UNDERFLOW = sys.float_info.min  # what a product may lose outright
SAFE_LENGTH = 1e-140  # a length above this has lost nothing to the underflow of squares
LARGEST_CELL = 1e100  # squares of anything larger overflow
_SPLITTER = 2.0**27 + 1


def euclidean(vector: Floats) -> float:
    """‖v‖₂, even where the squares underflow."""
    found = math.sqrt(vector.dot(vector))
    if found < SAFE_LENGTH and (peak := float(np.abs(vector).max(initial=0.0))):
        scaled = vector / peak
        return peak * math.sqrt(scaled.dot(scaled))
    return found


@compiled
def add_products(weights: Floats, rows: Floats, sums: Floats, errors: Floats) -> None:
    """Add weightsᵀ·rows to `sums`, and what rounding takes from each product and sum to `errors`."""
    for i in range(weights.size):
        weight = weights[i]
        weight_high = _SPLITTER * weight - (_SPLITTER * weight - weight)
        weight_low = weight - weight_high
        for j in range(sums.size):
            cell = rows[i, j]
            high = _SPLITTER * cell - (_SPLITTER * cell - cell)
            low, product = cell - high, cell * weight
            lost = low * weight_low - (
                ((product - high * weight_high) - low * weight_high) - high * weight_low
            )
            total = sums[j] + product
            added = total - sums[j]
            errors[j] += lost + ((sums[j] - (total - added)) + (product - added))
            sums[j] = total
