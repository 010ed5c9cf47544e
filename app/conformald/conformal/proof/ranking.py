"""Which rows a query is ranked among, by what score, and how many must match it."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.optim import Loss
from conformald.schemas.kinds import ScoreKind, Side

_SIGNS: dict[Side, int] = {"both": 0, "upper": 1, "lower": -1}
_SAMPLE = 512


@lru_cache(maxsize=4096)
def rank_needed(alpha: float, n_ranked: int) -> int:
    """m = ⌊α(n+1)⌋, with α the decimal that was typed: 0.29 × 100 is 29."""
    return math.floor(Fraction(Decimal(repr(float(alpha)))) * (n_ranked + 1))


class Band(NamedTuple):
    """The score sought is the `rank`-th largest among `rows`, and lies in [least, most]."""

    rows: Ints
    rank: int
    least: float
    most: float


@dataclass(frozen=True, slots=True, eq=False)
class Ranking:
    """A candidate is in the set when at least m of `rows` score as high as the query."""

    rows: Ints
    sign: int  # 0 ranks sizes; 1 and −1 rank the signed score and its negative
    warp: Loss | None  # the loss whose slope is the score, where that ranks unlike the residual

    @classmethod
    def build(cls, rows: Ints, side: Side, score: ScoreKind, loss: Loss) -> "Ranking":
        same_order = score == "residual" or (loss.strictly_convex and (loss.symmetric or side != "both"))
        return cls(rows, _SIGNS[side], None if same_order else loss)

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

    def contenders(self, rows: Ints, low: Floats, high: Floats, rank: int) -> Band:
        """Those of `rows` that can hold the `rank`-th largest score, given bounds on their residuals."""
        low, high = self.scores(low, high)
        least, most = largest(low, [rank])[0], largest(high, [rank])[0]
        above = low > most
        return Band(rows[~(above | (high < least))], rank - int(np.count_nonzero(above)), least, most)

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
    if len(ranks) != 1:
        return [float(score) for score in np.sort(scores)[[-rank for rank in ranks]]]
    rank, ordered = ranks[0], None
    if scores.size > _SAMPLE * 8:
        # A sample brackets the answer, so that only the scores in the bracket need ordering.
        sample = np.sort(scores[:: scores.size // _SAMPLE])
        share = 1 - rank / scores.size
        spread = 4 * math.sqrt(share * (1 - share) / sample.size) + 0.005
        low, high = (
            sample[min(max(int(sample.size * at), 0), sample.size - 1)]
            for at in (share - spread, share + spread)
        )
        below = scores <= high
        between, left = scores[below & (scores >= low)], rank - scores.size + int(np.count_nonzero(below))
        if 1 <= left <= between.size:
            rank, ordered = left, between
    if ordered is None:
        ordered = scores.copy()
    ordered.partition(ordered.size - rank)
    return [float(ordered[-rank])]
