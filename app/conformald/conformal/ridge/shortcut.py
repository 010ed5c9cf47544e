"""Ridge sets in closed form. A query that this cannot settle goes to the general search."""

import math
from collections.abc import Sequence

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.ranking import Ranking, rank_needed
from conformald.conformal.results import REAL_LINE, CertifiedSet, Interval, SetOptions
from conformald.conformal.ridge.fit import RidgeFit
from conformald.conformal.ridge.sets import RidgeSets

# Columns of a result: the prediction, the outer ends, the inner ends, and the gap. NaN if not answered.
_WIDTH = 6


def _certified(result: list[float], alpha: float, options: SetOptions) -> CertifiedSet:
    prediction, lower, upper, inner_lower, inner_upper, gap = result
    least, most = options.bounds
    outer, inner = (
        Interval(max(lower, least), min(upper, most)),
        Interval(max(inner_lower, least), min(inner_upper, most)),
    )
    return CertifiedSet(
        alpha,
        prediction,
        (outer,) if outer.lower <= outer.upper else (),
        (inner,) if inner.lower <= inner.upper else (),
        REAL_LINE,
        "everywhere",
        options.epsilon or gap,
        gap,
        1,
    )


class RidgeShortcut:
    def __init__(self, fit: RidgeFit) -> None:
        self.fit, self._sets = fit, RidgeSets(fit)
        self.row_wise = self._sets.row_wise

    @staticmethod
    def serves(options: SetOptions) -> bool:
        return options.method == "adaptive" and options.detail == "summary"

    def solve(
        self, queries: Floats, alphas: Sequence[float], ranking: Ranking, options: SetOptions
    ) -> tuple[Floats, Floats]:
        ranks = [rank_needed(alpha, ranking.rows.size) for alpha in alphas]
        results = np.full((len(ranks), len(queries), _WIDTH), np.nan)
        return results, self._sets.solve(queries, ranking, ranks, options.slack_share, results)

    def sets(
        self, x: Floats, alphas: Sequence[float], ranking: Ranking, options: SetOptions
    ) -> list[CertifiedSet] | None:
        """None if the query needs the general path."""
        results, _ = self.solve(np.array(x, dtype=np.float64, ndmin=2), alphas, ranking, options)
        found = []
        for alpha, (result,) in zip(alphas, results.tolist(), strict=True):
            if not result[-1] <= (options.epsilon or math.inf):
                return None
            found.append(_certified(result, alpha, options))
        return found
