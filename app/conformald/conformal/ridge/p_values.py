"""Ridge p-values for many candidates, from one pass over the ranked rows."""

import math

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal.proof.ranking import Ranking
from conformald.conformal.proof.sweep import matches
from conformald.conformal.ridge.fit import RidgeFit
from conformald.optim.rounding import ROUNDING

_BLURRED = 1e-4  # a relative error at which refits may do better


def candidate_counts(fit: RidgeFit, query: Floats, candidates: Floats, ranking: Ranking) -> Ints | None:
    """The least and the most rows that score as high as the query, of shape (candidates, 2).

    The exact u is within a + b·|t| of t = (z − prediction)/(1 + h), which moves r_i − d_i·u and u apart by
    at most 1 + |d_i| times that. None if the errors are too large.
    """
    facts, directions = fit.facts(np.array(query, dtype=np.float64, ndmin=2))
    fitted, fitted_error, leverage, leverage_error, product_error = facts[0].tolist()
    least_stretch = 1 + max(leverage - leverage_error, 0.0)
    error = fit.residual_error + fit.blur + (fitted_error + ROUNDING * abs(fitted)) / least_stretch
    growth = product_error + leverage_error / least_stretch + 2 * ROUNDING
    if not (growth < _BLURRED and error < _BLURRED * fit.training.typical_residual):
        return None
    slopes = fit.leverage.products(directions, ranking.rows)[0]
    start = np.append(fit.training.fit.residuals[ranking.rows], 0.0)
    roots, rows = np.append(1 + product_error + np.abs(slopes), 0.0), np.arange(slopes.size)
    steps = (candidates - fitted) / (1 + leverage)
    counts = np.tile([0, slopes.size], (candidates.size, 1))
    for direction in (-1.0, 1.0):
        chosen = np.flatnonzero((direction * steps >= 0) & np.isfinite(steps))
        slope, points = direction * np.append(-slopes, 1.0), direction * steps[chosen]
        for column, credit in enumerate((-1.0, 1.0) if chosen.size else ()):
            always, opens, closes = matches(
                start, slope, roots, rows, ranking.sign, math.inf, credit * error, credit * growth, 0.0
            )
            opened = np.sort(opens).searchsorted(points, side="right")
            counts[chosen, column] = always + opened - np.sort(closes).searchsorted(points, side="left")
    return counts
