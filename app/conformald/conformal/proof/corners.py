"""Radii from the corners of the objective, which hold a fit far more firmly than a weak ridge does.

A dual that stays m_i inside the slopes at a kink of φ has FY(r, g_i) ≥ m_i·|r| for every r, and one that
stays d_j inside an ℓ1 ball has FY ≥ d_j·|β_j|. Both our point and an exact one pay at most G in all, so
Σ m_i·|Δr_i| + Σ d_j·|Δβ_j| ≤ 2G. With l2·‖Δβ‖² ≤ 2G that gives ‖Δ‖²_H ≤ 4G, for
H = Σ (m_i²/2G)·x_i·x_iᵀ + diag(d_j²/2G + l2).
"""

from collections.abc import Sequence

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.leverage import GramLeverage
from conformald.conformal.proof.training import Training
from conformald.optim.design import Design
from conformald.optim.problem import Pair

_WIDEST = 300  # columns
_STIFFEST = 1e16  # times l2; smaller weights are valid too, and keep H within the digits at hand


def corner_radii(training: Training, query: Floats, pairs: Sequence[Pair], gap: float) -> Floats | None:
    """Bounds on |Δr_i|, the query's last, for any point of gap `gap` on the line through `pairs`."""
    design, objective = training.design, training.objective
    loss, penalty = objective.loss, objective.penalty
    # Both margins are concave along the line, so its ends bound them.
    margins = np.min([loss.kink_margin(pair.dual[:-1]) for pair in pairs], axis=0)
    held = np.flatnonzero(margins > 0)
    if not (0 < held.size <= 10 * _WIDEST and design.n_columns <= _WIDEST and gap > 0):
        return None
    slack = np.min([penalty.zero_margin(pair.ball_part) for pair in pairs], axis=0)
    rows = design.matrix[held]
    stiffest = _STIFFEST * penalty.l2 / max(float(training.distances[held].max()) ** 2, 1e-100)
    weights = np.minimum(margins[held] ** 2 / (2 * gap), stiffest)
    ridge = penalty.l2 + np.minimum(slack**2 / (2 * gap), _STIFFEST * penalty.l2)
    if not (np.isfinite(weights).all() and weights.min() > 0):
        return None
    found = GramLeverage(Design(rows), weights, ridge, objective.fit_intercept)
    leverages = [found.of_rows(block) for _, block in design.blocks()]
    return np.sqrt(4 * gap * np.concatenate([*leverages, found.of_rows(query[None])]))
