"""The knots of a witness, with their residuals and gaps worked out afresh from the data."""

import math
import sys

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.knots import Knot, base_knot, moved_gap
from conformald.conformal.proof.training import Training
from conformald.conformal.results import PathKnot
from conformald.optim.design import AugmentedDesign
from conformald.optim.problem import FitProblem, Pair
from conformald.optim.rounding import ROUNDING, euclidean

_FEASIBLE = 1e-9  # relative; what is left is repaired before the gap is computed
_OVERSHOOT = 1e-6  # a dual outside its ball by a share ε hides a move of 2ε‖g‖


class FalseWitness(Exception):
    """A fault that leaves nothing further to check."""


def is_complete(knot: PathKnot, design: AugmentedDesign) -> bool:
    if knot.coef is None or knot.dual is None or knot.intercept is None:
        return False
    finite = (
        np.isfinite(knot.coef).all()
        and np.isfinite(knot.dual).all()
        and math.isfinite(knot.z + knot.intercept)
    )
    return bool(finite) and knot.coef.shape == (design.n_columns,) and knot.dual.shape == (design.n_rows,)


def certified(problem: FitProblem, coef: Floats, intercept: float, dual: Floats) -> Pair:
    """The gap of this very dual if it is feasible to rounding, and of its repair otherwise."""
    repaired = problem.certify(coef, intercept, dual)
    correlations = problem.design.correlate(dual)
    if not _is_feasible(problem, dual, correlations):
        return repaired
    return problem.pair(coef, repaired.intercept, repaired.residuals, dual, correlations)


def _is_feasible(problem: FitProblem, dual: Floats, correlations: Floats) -> bool:
    """Each correlation is allowed its own rounding, unless that is large beside the strength."""
    (lowest, highest), penalty = problem.objective.loss.slope_range, problem.objective.penalty
    size = float(np.linalg.norm(dual))
    if dual.min() < lowest or dual.max() > highest:
        return False
    if any(abs(dual @ free) > 1e-13 * size * math.sqrt(dual.size) for free in problem.free_directions()):
        return False
    if penalty.l2 > 0:
        return True
    errors = ROUNDING * size * problem.design.column_norms
    if penalty.dual_norm_within(errors) > _OVERSHOOT * penalty.strength:
        exact = problem.design.correlate_closely(dual, problem.objective.fit_intercept)
        return penalty.dual_norm(exact) <= penalty.strength * (1 + _OVERSHOOT)
    nearby = (correlations, correlations - np.clip(correlations, -errors, errors))
    # Under total variation the constraint is on running sums, in which the errors add up.
    allowed = penalty.strength * (1 + 1e-13) + (float(errors.sum()) if penalty.frees_constants else 0.0)
    return min(map(penalty.dual_norm, nearby)) <= allowed


def recomputed(base: FitProblem, design: AugmentedDesign, knot: PathKnot) -> Knot:
    coef, dual = np.array(knot.coef, dtype=np.float64), np.array(knot.dual, dtype=np.float64)
    z, intercept = knot.z - base.offset, (knot.intercept or 0.0) - base.offset
    if intercept and not base.objective.fit_intercept:
        raise FalseWitness(f"The knot at {knot.z:.8g} has an intercept, but the model has none.")
    pair = certified(base.with_query(design, z), coef, intercept, dual)
    if not np.abs(pair.dual - dual).max() <= _FEASIBLE * np.abs(dual).max():
        raise FalseWitness(f"The dual of the knot at {knot.z:.8g} is not feasible.")
    return Knot(z, pair)


def at_prediction(training: Training, query: Floats, z: float) -> Knot:
    """This knot's gap comes from the training rows alone, so it allows for less rounding than a refit's."""
    base = base_knot(training, query)
    if not abs(base.z - z) <= training.resolution + base.pair.noise + ROUNDING * abs(training.problem.offset):
        raise FalseWitness("The prediction is not that of the fit on the training rows.")
    residuals = np.append(training.fit.residuals, z - base.fitted)
    gap = base.pair.gap if z == base.z else moved_gap(training.objective.loss, base, z)
    return Knot(z, base.pair._replace(residuals=residuals, gap=gap))


def held_to(problem: FitProblem, stated: PathKnot, knot: Knot) -> Knot:
    """The knot, if its gap is the stated one. Where only rounding parts the two, the smaller serves."""
    gap, floor = knot.pair.gap, knot.pair.floor
    if not (agree(stated.gap, gap, floor) or gap < stated.gap <= gap + _wild_floor(problem, knot.pair)):
        raise FalseWitness(
            f"The knot at {stated.z:.8g} has a gap of {gap:.3g}, not the stated {stated.gap:.3g}."
        )
    if stated.gap < gap < math.inf:
        return Knot(knot.z, knot.pair._replace(gap=max(stated.gap, eased(knot).pair.gap)))
    return knot


def eased(knot: Knot, share: float = 0.5) -> Knot:
    """With a gap that a second computation may find: less by a share of its allowance for rounding."""
    pair = knot.pair
    if not pair.gap < math.inf:
        return knot
    return Knot(knot.z, pair._replace(gap=pair.gap - share * min(pair.floor, pair.gap)))


def _wild_floor(problem: FitProblem, pair: Pair) -> float:
    """Version 0.1 charged a wild target's rounding to every row, so its gaps may be this much larger."""
    if not problem.wild.size:
        return 0.0
    noise = pair.noise + ROUNDING * euclidean(problem.target[problem.wild])
    own = float(problem.objective.loss.value(np.array([-noise, noise])).sum())
    return 2 * (euclidean(pair.dual) * noise + pair.dual.size * own)


def agree(stated: float, found: float, floor: float) -> bool:
    """Two computations of one gap differ by less than the rounding that it allows for."""
    if not max(stated, found) < sys.float_info.max:  # JSON gives an overflow as the largest float
        return min(stated, found) >= sys.float_info.max
    return abs(stated - found) <= 1e-2 * min(stated, found) + 0.5 * floor
