"""Any loss with any penalty: the method of multipliers, with semismooth Newton steps inside.

A rough loss and the norm Ω are each replaced by a shifted Moreau envelope. Minimising the smooth
result and moving the shifts converges to the true solution, faster as the envelopes stiffen. A smooth
loss with a ridge needs no envelope, and this is then Newton's method.
"""

import math

import numpy as np

from conformald.arrays import Floats
from conformald.interrupt import checkpoint
from conformald.optim.design import Design
from conformald.optim.problem import FitProblem, Pair
from conformald.optim.solvers.line_search import Damping, step_length
from conformald.optim.solvers.normal import NormalEquations
from conformald.optim.solvers.row_subset import RowSubset, nearest_the_kink

_ALL_STEPS = 2000
_FRUITLESS_STEPS = 150
_NEWTON_STEPS = 40
_PATIENCE = 4  # rounds at the level of rounding without progress
_GROWTH = 8.0
_STIFFEST_LOSS = 1e7
_STIFFEST_NORM = 1e4
_KINK_ROWS = 2000  # kept by a warm start on many rows, beside 20 for each column


def typical_curvature(problem: FitProblem, residuals: Floats) -> float:
    """φ′(r)/r at a typical residual: a curvature of the right size even where φ″ is 0."""
    size = (
        float((np.abs(problem.tame(residuals)) + 1e-3 * np.abs(problem.tame(problem.target))).mean()) or 1.0
    )
    return float(np.abs(problem.objective.loss.slope(np.array([-size, size]))).min()) / size


class _Lagrangian:
    def __init__(self, problem: FitProblem, rows: RowSubset, warm: bool) -> None:
        self.problem, self.rows, self.design, start = problem, rows, rows.design, rows.start
        self.loss, self.penalty = problem.objective.loss, problem.objective.penalty
        self.has_norm = self.penalty.strength > 0 and self.design.n_columns > 0
        self.coef, self.intercept, self.residuals = start.coef, start.intercept, start.residuals
        self.dual, self.ball_part = start.dual, start.ball_part
        self.unit = typical_curvature(problem, rows.residuals)
        norms = self.design.column_norms
        middling = float(np.median(norms[norms > 0])) if norms.any() else 1.0
        self.column_unit = self.unit * middling**2
        self._lift, self._most_lift = 1.0, min(float(norms.max(initial=middling)) / middling, 1e50) ** 2
        self._norm_share = 1.0 if self.design.n_rows > 3 * self.design.n_columns else 0.01
        self.growth = _GROWTH**2 if warm else 1.0
        self.damping = Damping(1e-6 if warm else 1e-2)
        self.steps, self.promise = 0, math.inf

    @property
    def norm_stiffness(self) -> float:
        return self.column_unit * min(self._norm_share * self.growth, _STIFFEST_NORM) * self._lift

    def lift(self) -> None:
        """A long column has a small coefficient, whose multiplier creeps at a middling column's stiffness."""
        if self._norm_share * self.growth >= _STIFFEST_NORM:
            self._lift = min(self._lift * _GROWTH, self._most_lift)

    def _loss_slope(self, residuals: Floats) -> Floats:
        return self._loss_terms(residuals)[0] if self.loss.rough else self.loss.slope(residuals)

    def _loss_terms(self, residuals: Floats) -> tuple[Floats, Floats]:
        if not self.loss.rough:
            return self.loss.slope(residuals), self.loss.curvature(residuals)
        stiffness = self.unit * self.growth
        return self.loss.envelope(residuals + self.dual / stiffness, stiffness)

    def _norm_point(self, coef: Floats) -> Floats:
        return self.norm_stiffness * coef + self.ball_part

    def _penalty_slope(self, coef: Floats) -> Floats:
        if not self.has_norm:
            return self.penalty.l2 * coef
        point = self._norm_point(coef)
        return self.penalty.l2 * coef + (point - self.penalty.shrink(point))

    def _direction(self, weights: Floats, downhill: Floats, total: float) -> tuple[Floats, float]:
        l2, fit_intercept = self.penalty.l2, self.problem.objective.fit_intercept
        if not self.has_norm:
            return NormalEquations(self.design, weights, l2, fit_intercept).solve(downhill, total)
        point = self._norm_point(self.coef)
        face = self.penalty.face(point, self.penalty.shrink(point))
        floor = l2 + self.column_unit * (1e-8 if self.design.wide else 1e-13)

        def stiffness(kept: Floats) -> Floats:
            return floor + self.norm_stiffness * (1 - kept)

        if not self.design.wide:
            extra = face.transform(stiffness, np.eye(self.design.n_columns))
            return NormalEquations(self.design, weights, 0.0, fit_intercept, extra).solve(downhill, total)

        def whiten(rows: Floats) -> Floats:
            return face.transform(lambda kept: stiffness(kept) ** -0.5, rows)

        whitened = Design(np.vstack([whiten(block) for _, block in self.design.blocks()]))
        step, shift = NormalEquations(whitened, weights, 1.0, fit_intercept).solve(
            whiten(downhill[None])[0], total
        )
        return whiten(step[None])[0], shift

    def newton_step(self) -> tuple[float, Floats]:
        """Take one step. Returns the decrease that it promised, and the dual that it predicts."""
        checkpoint()
        self.steps += 1
        slope, weights = self._loss_terms(self.residuals)
        if not self.loss.quadratic:
            weights = weights + self.damping.share * self.unit
        downhill = self.design.correlate(slope) + self.rows.pull - self._penalty_slope(self.coef)
        total = float(slope.sum()) + self.rows.pull_total if self.problem.objective.fit_intercept else 0.0
        step, shift = self._direction(weights, downhill, total)
        promise = float(step @ downhill) + shift * total
        if not 0 < promise < math.inf:
            return 0.0, slope
        change = self.design.apply(step) + shift
        held = float(self.rows.pull @ step) + self.rows.pull_total * shift

        def derivative(length: float) -> float:
            pull = float(self._loss_slope(self.residuals - length * change) @ change)
            return float(self._penalty_slope(self.coef + length * step) @ step) - pull - held

        length = step_length(derivative, -promise)
        self.damping.update(length)
        self.coef, self.intercept = self.coef + length * step, self.intercept + length * shift
        self.residuals = self.residuals - length * change
        return promise, slope - weights * change

    def _moved_multipliers(self) -> tuple[Floats, Floats]:
        dual = self._loss_slope(self.residuals) if self.loss.rough else self.dual
        if not self.has_norm:
            return dual, self.ball_part
        point = self._norm_point(self.coef)
        return dual, point - self.penalty.shrink(point)

    def multiplier_gain(self) -> float:
        """How much moving the multipliers now would raise the dual objective."""
        dual, ball_part = self._moved_multipliers()
        loss_move, norm_move = dual - self.dual, ball_part - self.ball_part
        return float(
            loss_move @ loss_move / (self.unit * self.growth) + norm_move @ norm_move / self.norm_stiffness
        )

    def minimise(self, floor: float) -> Floats:
        """Newton steps, until they promise little beside the multipliers' move. Returns their dual."""
        previous = math.inf
        for _ in range(_NEWTON_STEPS):
            promise, dual = self.newton_step()
            self.promise = promise
            if not (self.loss.rough or self.has_norm) or promise <= 1e-3 * self.multiplier_gain():
                break
            if previous <= 4 * promise <= floor:
                break
            previous = promise
        return dual

    def move_multipliers(self) -> None:
        self.dual, self.ball_part = self._moved_multipliers()

    def structured_coef(self) -> Floats:
        """The coefficients with the exact zeros and ties that the norm asks for."""
        if not self.has_norm:
            return self.coef
        return self.penalty.shrink(self._norm_point(self.coef)) / self.norm_stiffness


def solve_by_multipliers(
    problem: FitProblem, start: Pair, tolerance: float | None, warm: bool
) -> tuple[Pair, int]:
    """The best pair found, and the number of Newton steps."""
    loss, design, steps = problem.objective.loss, problem.design, 0
    count = _KINK_ROWS + 20 * design.n_columns
    while warm and loss.rough and not loss.strictly_convex and 4 * count < design.n_rows:
        rows = RowSubset(problem, start, nearest_the_kink(start, count))
        start, taken = _iterate(_Lagrangian(problem, rows, warm), start, tolerance)
        steps, count = steps + taken, 8 * count
        if start.meets(tolerance) or start.gap < 1e3 * start.floor:
            return start, steps
    best, taken = _iterate(_Lagrangian(problem, RowSubset(problem, start), warm), start, tolerance)
    return best, steps + taken


def _iterate(state: _Lagrangian, start: Pair, tolerance: float | None) -> tuple[Pair, int]:
    best, stalled, improved_at = start, 0, 0
    fruitless = _FRUITLESS_STEPS + 2 * min(state.design.n_rows, state.design.n_columns)
    while (
        state.steps < min(_ALL_STEPS, improved_at + fruitless)
        and stalled < _PATIENCE
        and not best.meets(tolerance)
    ):
        before = state.steps
        dual = state.minimise(best.floor)
        pair = state.rows.certify(state.structured_coef(), state.intercept, dual)
        settled = state.promise + state.multiplier_gain() <= 100 * pair.floor
        state.move_multipliers()
        stalled = stalled + 1 if settled and not pair.gap < 0.7 * best.gap else 0
        creeps = not (settled or pair.gap < 0.5 * best.gap)
        if pair.gap < 0.9 * best.gap:
            improved_at = state.steps
        if pair.gap < best.gap:
            best = pair
        # Stiff envelopes make Newton's steps short, so they stiffen only while the steps are few.
        effort = state.steps - before
        factor = _GROWTH if effort <= 6 else 3.0 if effort <= 15 else 1.0 if effort < _NEWTON_STEPS else 0.03
        if factor < 1 and state.growth <= 1:
            improved_at = state.steps  # the first stiffness was too much, which is no sign of a dead end
        if creeps and effort <= 6:
            state.lift()
        state.growth = min(state.growth * factor, _STIFFEST_LOSS)
    return best, state.steps
