"""Radii from curvature.

If φ″ ≥ w_i on a trusted range of each row, a pair of gap G has ‖Δ‖²_H ≤ 2G for H = XᵀWX + l2·I, so
|Δr_i| ≤ √(2G·h_i), provided that those radii stay strictly inside the trusted ranges.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.leverage import Leverage, leverage
from conformald.conformal.proof.ranking import Band, Ranking
from conformald.optim.compiled import compiled
from conformald.optim.problem import FitProblem

_CACHED_BANDS = 64


@dataclass(frozen=True, slots=True)
class Curvature:
    leverage: Leverage
    roots: Floats  # √h_i
    trust_low: Floats
    trust_high: Floats
    _bands: dict[tuple[Ranking, int], Band] = field(default_factory=dict)

    @classmethod
    def over(cls, problem: FitProblem, low: Floats, high: Floats, drift: float) -> "Curvature | None":
        """The curvature that holds while each training residual stays in (low, high)."""
        objective = problem.objective
        weights = objective.loss.least_curvature(low, high)
        found = leverage(problem.design, weights, objective.penalty.l2, objective.fit_intercept, drift)
        if found is None:
            return None
        used = weights > 0
        return cls(found, np.sqrt(found.rows), np.where(used, low, -np.inf), np.where(used, high, np.inf))

    def band(self, ranking: Ranking, rank: int) -> Band:
        """The only rows that matter to a rank while every residual stays in its trusted range."""
        if (ranking, rank) not in self._bands:
            if len(self._bands) >= _CACHED_BANDS:
                self._bands.clear()
            rows = ranking.rows
            self._bands[ranking, rank] = ranking.contenders(
                rows, self.trust_low[rows], self.trust_high[rows], rank
            )
        return self._bands[ranking, rank]

    def widen(
        self, first: Floats, second: Floats, distance: float, noise: float
    ) -> tuple[Floats, Floats] | None:
        """Bounds on residuals within H-`distance` of the line between two fits; None if not trusted.

        The arrays end with the query's entry, which the result leaves infinite.
        """
        low, high = np.empty(first.size), np.empty(first.size)
        trusted = _widen(
            first, second, self.roots, distance, noise, self.trust_low, self.trust_high, low, high
        )
        return (low, high) if trusted else None


@compiled
def _widen(
    first: Floats,
    second: Floats,
    roots: Floats,
    distance: float,
    noise: float,
    trust_low: Floats,
    trust_high: Floats,
    low: Floats,
    high: Floats,
) -> bool:
    untrusted = 0
    for i in range(roots.size):
        radius = roots[i] * distance + noise
        low[i] = min(first[i], second[i]) - radius
        high[i] = max(first[i], second[i]) + radius
        untrusted += not ((low[i] >= trust_low[i]) & (high[i] <= trust_high[i]))
    low[-1], high[-1] = -math.inf, math.inf
    return untrusted == 0
