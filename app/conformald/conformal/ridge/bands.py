"""The few rows near a quantile, which alone can end a set while the query moves the fit but little."""

import math
from typing import NamedTuple

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal.proof.ranking import Ranking
from conformald.conformal.ridge.fit import RidgeFit

_LARGEST_BAND = 20_000
_LEVELS = 40


class Bands(NamedTuple):
    """For a query with √h ≤ `limits[k]`, an end is the `ranks[k]`-th among the first `sizes[k]` rows."""

    rows: Ints
    limits: Floats
    sizes: Ints
    ranks: Ints


def bands(fit: RidgeFit, ranking: Ranking, rank: int) -> Bands:
    """While the fit moves by at most M in the H-norm, the m-th largest score is at most some E in size.

    So if D + √h·E ≤ M, the set ends within |u| ≤ E. If also √(h_i·h) < 1, no row outruns the query beyond.
    """
    training = fit.training
    rows, residuals, roots = ranking.rows, training.fit.residuals, training.squared_roots
    move = 16 * max(training.typical_residual, float(np.abs(residuals).max()) / 4)
    steepest = 0.99 / max(float(roots[rows].max()), 1e-100)
    levels: list[tuple[float, int, int]] = []
    depth = np.zeros(residuals.size, dtype=np.int8)
    if rows.size <= _LARGEST_BAND:  # all the rows serve any query
        depth[rows] = 1
        levels.append((math.inf, rows.size, rank))
    for _ in range(_LEVELS):
        radii = roots[rows] * move + training.fit.noise
        rows, rank, least, most = ranking.contenders(
            rows, residuals[rows] - radii, residuals[rows] + radii, rank
        )
        extent = 1.001 * max(abs(least), abs(most))
        if rows.size <= _LARGEST_BAND and 0 < extent < math.inf:
            depth[rows] += 1
            levels.append((min((move - fit.distance) / extent, steepest), rows.size, rank))
        move /= 1.5
    kept = np.flatnonzero(depth)
    table = np.array(levels[::-1]).reshape(-1, 3).T
    # A limit is lowered to the next one's if need be, so that the limits can be searched.
    limits = np.minimum.accumulate(table[0][::-1])[::-1].copy()
    return Bands(
        kept[np.argsort(-depth[kept], kind="stable")], limits, *table[1:].astype(np.int64, order="C")
    )
