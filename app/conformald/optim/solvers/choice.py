"""Choosing a solver. Each stops on a computed duality gap."""

import math
from dataclasses import dataclass

import numpy as np

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.optim.design import Design
from conformald.optim.penalties.norms import ElasticNet
from conformald.optim.problem import FitProblem, Objective, Pair
from conformald.optim.solvers.multipliers import solve_by_multipliers
from conformald.optim.solvers.working_set import solve_on_working_set

_LEAST_LOSS = 1e-295  # below this, what underflow may hide from a gap would show in the sets


@dataclass(frozen=True, slots=True)
class Solution:
    coef: Floats
    intercept: float
    dual: Floats
    gap: float
    iterations: int = 0


def is_sparse(objective: Objective) -> bool:
    """Whether the objective is a smooth loss with an ℓ1 term."""
    return isinstance(objective.penalty, ElasticNet) and objective.penalty.l1 > 0 and not objective.loss.rough


def cold_start(problem: FitProblem) -> Pair:
    intercept = problem.objective.loss.centre(problem.target) if problem.objective.fit_intercept else 0.0
    return problem.certify(np.zeros(problem.design.n_columns), intercept)


def improve(problem: FitProblem, start: Pair, tolerance: float | None, warm: bool = True) -> tuple[Pair, int]:
    """A pair that meets `tolerance` if one can be found, and the number of steps taken."""
    if start.meets(tolerance):
        return start, 0
    if warm and not start.gap < _objective_at_zero(problem):
        # A start can be worse than none, and under linex it can overflow.
        fresh = cold_start(problem)
        if not _objective(problem, start) <= _objective(problem, fresh):
            start, warm = fresh, False
    if is_sparse(problem.objective):
        return solve_on_working_set(problem, start, tolerance)
    return solve_by_multipliers(problem, start, tolerance, warm)


def _objective(problem: FitProblem, pair: Pair) -> float:
    return float(problem.objective.loss.value(pair.residuals).sum()) + problem.objective.penalty.value(
        pair.coef
    )


def _objective_at_zero(problem: FitProblem) -> float:
    return min(float(problem.objective.loss.value(problem.target).sum()), 1e100)


def solve(
    design: Floats,
    target: Floats,
    objective: Objective,
    *,
    start: Solution | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Fit `design` (n, p) to `target` (n,), to a duality gap of `tolerance` or else to rounding.

    `start` may come from other rows or another strength. The gap returned is the true one, met or not.
    """
    with np.errstate(all="ignore"):  # an overflow shows as an infinite gap
        problem = FitProblem.centred(Design(design), target, objective)
        if problem.target.any() and _objective_at_zero(problem) < _LEAST_LOSS:
            raise InvalidInput(
                "target_too_small",
                "The targets differ by so little that the loss underflows. Give them in smaller units, "
                "so that the numbers are larger.",
            )
        first = cold_start(problem) if start is None else resume(problem, start)
        pair, steps = improve(problem, first, tolerance, warm=start is not None)
    if not math.isfinite(pair.gap):
        raise InvalidInput(
            "fit_overflow",
            "The loss overflows on these data. Rescale the target or the columns, "
            "or omit the loss's parameter to have it tuned.",
        )
    return Solution(pair.coef, pair.intercept + problem.offset, pair.dual, pair.gap, steps)


def resume(problem: FitProblem, start: Solution) -> Pair:
    """Certify an earlier solution on `problem`. Its dual is used if its rows may be the first rows here."""
    intercept = start.intercept - problem.offset if problem.objective.fit_intercept else 0.0
    coef = np.array(start.coef)
    pair = problem.certify(coef, intercept)
    missing = problem.design.n_rows - start.dual.size
    if missing < 0:
        return pair
    kept = problem.certify(coef, intercept, np.concatenate([start.dual, np.zeros(missing)]), pair.residuals)
    return kept if kept.gap <= pair.gap else pair
