"""Minimising a convex function of one variable from its derivative, which rounding spoils last."""

import math
from collections.abc import Callable

_TRIALS = 80


def step_length(derivative: Callable[[float], float], initial: float, longest: float = math.inf) -> float:
    """A step near the minimum, given the derivative's negative value `initial` at 0."""
    low, at_low, high, at_high = 0.0, initial, math.inf, math.inf
    step = 1.0
    for trial in range(_TRIALS):
        slope = derivative(step)
        if 0.1 * initial <= slope <= -0.01 * initial or (slope < 0 and step >= longest):
            return step
        if slope < 0:
            low, at_low = step, slope
        else:
            high, at_high = step, slope if slope > 0 else math.inf
        if high == math.inf:
            step = min(3 * step, longest)
        elif trial % 2 == 0 and at_high < -1e3 * at_low:
            step = low + (high - low) * at_low / (at_low - at_high)
        elif low == 0:
            step = high / 8 ** (1 + trial // 6)
        else:
            step = math.sqrt(low * high)
        if high - low <= 1e-9 * low:
            break
    return low


class Damping:
    """Raises the curvature of every row while Newton's steps overshoot, as they do where φ is flat."""

    def __init__(self, share: float) -> None:
        self.share = share

    def update(self, step: float) -> None:
        self.share = min(self.share * 4, 1.0) if step < 0.25 else max(self.share / 10, 1e-12)
