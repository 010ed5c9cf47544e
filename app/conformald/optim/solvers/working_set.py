"""A smooth loss with an elastic net: proximal Newton steps on the columns that can matter."""

import math

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.optim.design import Design
from conformald.optim.problem import FitProblem, Pair
from conformald.optim.solvers.lasso_gram import solve_lasso_gram
from conformald.optim.solvers.line_search import Damping, step_length
from conformald.optim.solvers.multipliers import typical_curvature

SMALL = 100  # up to this many columns, all are worked on
_ROUNDS = 60
_NEWTON_STEPS = 100


def choose_columns(design: Design, pair: Pair, l1: float, extra: int) -> Ints:
    """The support, and the `extra` other columns that are nearest to entering it."""
    distance = (l1 - np.abs(pair.ball_part)) / np.maximum(design.column_norms, 1e-300)
    distance[pair.coef != 0] = -np.inf
    count = min(int(np.count_nonzero(pair.coef)) + extra, design.n_columns)
    return np.sort(np.argpartition(distance, count - 1)[:count])


def _proximal_newton(problem: FitProblem, start: Pair, tolerance: float | None) -> tuple[Pair, int]:
    design, loss, penalty = problem.design, problem.objective.loss, problem.objective.penalty
    fit_intercept, l1, l2 = problem.objective.fit_intercept, penalty.strength, penalty.l2
    coef, intercept, residuals = start.coef, start.intercept, start.residuals
    unit, damping = typical_curvature(problem, residuals), Damping(1e-3)
    best, stalled, steps = start, 0, 0
    while steps < _NEWTON_STEPS and stalled < 3:
        steps += 1
        slope, weights = loss.slope(residuals), loss.curvature(residuals)
        if steps == 1 or not loss.quadratic:
            weights = weights if loss.quadratic else weights + damping.share * unit
            means = design.centre(weights, fit_intercept)
            gram = design.gram(weights, means) + l2 * np.eye(design.n_columns)
        total = float(slope.sum())
        goal = solve_lasso_gram(gram, coef, design.correlate(slope) - total * means - l2 * coef, l1)
        step = goal - coef
        shift = total / float(weights.sum()) - float(means @ step) if fit_intercept else 0.0
        change = design.apply(step) + shift
        # The norm is below its chord, so a step that lowers this bound lowers the objective.
        penalty_slope = l1 * float((np.abs(goal) - np.abs(coef)).sum()) + l2 * float(coef @ step)
        promise, length = float(slope @ change) - penalty_slope, 1.0
        if not math.isfinite(promise):
            break
        if promise > best.floor and not loss.quadratic:

            def derivative(
                t: float, at: Floats = residuals, change: Floats = change, fixed: float = penalty_slope,
                bend: float = l2 * float(step @ step),
            ) -> float:  # fmt: skip
                return fixed + t * bend - float(loss.slope(at - t * change) @ change)

            length = step_length(derivative, -promise, longest=1.0)
        damping.update(length)
        coef, intercept = goal if length == 1 else coef + length * step, intercept + length * shift
        residuals = problem.residuals(coef, intercept)
        pair = problem.certify(coef, intercept, slope - weights * change, residuals)
        stalled = stalled + 1 if promise <= 100 * best.floor and not pair.gap < 0.7 * best.gap else 0
        if pair.gap < best.gap:
            best = pair
        if best.meets(tolerance):
            break
    return best, steps


def solve_on_working_set(problem: FitProblem, start: Pair, tolerance: float | None) -> tuple[Pair, int]:
    """The best pair found, and the number of Newton steps."""
    design, l1 = problem.design, problem.objective.penalty.strength
    if design.n_columns <= SMALL:
        return _proximal_newton(problem, start, tolerance)
    best, current, steps = start, start, 0
    for _ in range(_ROUNDS):
        correlations = design.correlate(problem.objective.loss.slope(current.residuals))
        extra = max(SMALL, int(np.count_nonzero(current.coef)))
        columns = choose_columns(design, current._replace(ball_part=correlations), l1, extra)
        part = FitProblem(
            Design(design.columns(columns)), problem.target, problem.objective, problem.offset, problem.wild
        )
        solved, taken = _proximal_newton(
            part, part.certify(current.coef[columns], current.intercept), tolerance
        )
        steps += taken
        coef = np.zeros(design.n_columns)
        coef[columns] = solved.coef
        current = problem.certify(coef, solved.intercept, solved.dual, solved.residuals)
        if current.gap < best.gap:
            best = current
        if best.meets(tolerance) or current.gap <= 2 * solved.gap:
            break
    return best, steps
