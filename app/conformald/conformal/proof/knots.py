"""Solved candidates, and the gap between and around them."""

import math
from typing import NamedTuple

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.training import Training
from conformald.optim import Loss
from conformald.optim.problem import Pair
from conformald.optim.rounding import ROUNDING


class Knot(NamedTuple):
    """A pair for the training rows and (x, z). Like the targets, z has the offset taken off."""

    z: float
    pair: Pair

    @property
    def residual(self) -> float:
        return float(self.pair.residuals[-1])

    @property
    def fitted(self) -> float:
        return self.z - self.residual


class Start(NamedTuple):
    """Where a refit begins."""

    coef: Floats
    intercept: float
    residuals: Floats
    dual: Floats
    solved: bool  # it is a knot's own pair, so only the query's row is out of balance


def base_knot(training: Training, query: Floats) -> Knot:
    """At the prediction the training fit needs no change, and the query's dual is 0."""
    fit = training.fit
    fitted = float(query.dot(fit.coef)) + fit.intercept
    z = training.problem.representable(fitted)
    noise = ROUNDING * (float(np.abs(query).dot(np.abs(fit.coef))) + abs(fit.intercept))
    miss = abs(z - fitted) + noise
    own = 2 * sum(training.objective.loss.value(np.array([-miss, miss])).tolist())
    residuals, dual = np.concatenate([fit.residuals, [z - fitted]]), np.concatenate([fit.dual, [0.0]])
    return Knot(
        z,
        Pair(
            fit.coef,
            fit.intercept,
            residuals,
            dual,
            fit.ball_part,
            fit.gap + own,
            fit.floor + own,
            fit.noise + noise,
        ),
    )


def chord_excess(loss: Loss, first: Pair, second: Pair) -> float:
    """How far the gap on the line between two knots can rise above the larger of theirs.

    Each Fenchel-Young term is convex but for its product, which adds at most Δ·Δ/4. Terms that are
    squares add nothing, so a stretch on which the exact path is straight costs nothing. This is at
    most Δg·Δμ/4 for the query's dual g and fitted value μ.
    """
    bend = float((second.coef - first.coef).dot(second.ball_part - first.ball_part))
    if not loss.quadratic:
        bend += float((second.residuals[:-1] - first.residuals[:-1]).dot(second.dual[:-1] - first.dual[:-1]))
    return max(bend, 0.0) * 0.25 * (1 + 1e-9) if math.isfinite(bend) else math.inf


def moved_gap(loss: Loss, knot: Knot, z: float) -> float:
    """The gap of the knot's own pair at another candidate. It is convex in z."""
    dual = knot.pair.dual[-1]
    here, there = loss.fenchel_young(
        np.array([knot.residual, z - knot.fitted]), np.array([dual, dual])
    ).tolist()
    gap: float = knot.pair.gap + max(there - 0.999 * here, 0.0) * (1 + 1e-12) + abs(dual * z) * ROUNDING
    return gap if gap >= 0 else math.inf
