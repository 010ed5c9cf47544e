"""Which rows a query is ranked among, by what score, and how many must match it."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal.results import ScoreKind, Side
from conformald.optim import Loss

SIGNS: dict[Side, int] = {"both": 0, "upper": 1, "lower": -1}


@lru_cache(maxsize=4096)
def rank_needed(alpha: float, n_scored: int) -> int:
    """m = ⌊α(n+1)⌋, with α the decimal that was typed: 0.29 × 100 is 29."""
    return math.floor(Fraction(Decimal(repr(float(alpha)))) * (n_scored + 1))


@dataclass(frozen=True, slots=True)
class Ranking:
    """A candidate is in the set when at least m of `rows` score as high as the query."""

    rows: Ints
    sign: int  # 0 ranks sizes; 1 and −1 rank the signed score and its negative
    warp: Loss | None  # the loss whose slope is the score, where that ranks unlike the residual

    @classmethod
    def build(cls, rows: Ints, side: Side, score: ScoreKind, loss: Loss) -> "Ranking":
        same_order = score == "residual" or (loss.strictly_convex and (loss.symmetric or side != "both"))
        return cls(rows, SIGNS[side], None if same_order else loss)

    def select(self, values: Floats) -> Floats:
        """The ranked rows' part of an array with one entry for each training row and the query."""
        return values[:-1] if self.rows.size == values.size - 1 else values.take(self.rows)

    def scores(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bounds on the scores of residuals in [low, high]."""
        if self.warp is not None:
            low, high = self.warp.slope(low), self.warp.slope(high)
            if self.warp.strictly_convex:
                low, high = low - 1e-15 * np.abs(low), high + 1e-15 * np.abs(high)
        if self.sign == 0:
            return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)
        return (low, high) if self.sign > 0 else (-high, -low)

    def residuals_within(self, score: float) -> tuple[float, float]:
        """The residuals whose score is at most `score`."""
        lower, upper = -score, score
        if self.warp is not None:
            # A slope that has reached its limit is still matched by every residual beyond.
            lowest, highest = self.warp.slope_range
            slopes = [min(lower, math.nextafter(highest, 0)), max(upper, math.nextafter(lowest, 0))]
            lower, upper = self.warp.inverse_slope(np.array(slopes)).tolist()
        return -math.inf if self.sign > 0 else lower, math.inf if self.sign < 0 else upper


def largest(scores: Floats, ranks: list[int]) -> list[float]:
    """The m-th largest score for each m."""
    places = [scores.size - rank for rank in ranks]
    ordered = scores.copy()
    if len(places) == 1:
        ordered.partition(places[0])
    else:
        ordered.sort()
    return [float(ordered[place]) for place in places]
