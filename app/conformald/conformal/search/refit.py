"""Solving at a candidate, from a start nearby and with what the model has cached."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.knots import Knot, Start
from conformald.conformal.proof.leverage import GramLeverage
from conformald.conformal.proof.training import Training
from conformald.conformal.search.lasso_refit import LassoRefit, WorkingSet
from conformald.interrupt import checkpoint
from conformald.optim.design import AugmentedDesign
from conformald.optim.problem import FitProblem, Pair
from conformald.optim.solvers.choice import improve, is_sparse
from conformald.optim.solvers.normal import NormalEquations

_FROZEN_STEPS = 8


class Refits:
    """What the refits of every query share."""

    def __init__(self, training: Training) -> None:
        self.training = training

    @cached_property
    def normal(self) -> NormalEquations | None:
        """The Newton system at the fit, for a smooth loss with a ridge."""
        objective, weights = self.training.objective, self.training.weights
        if objective.penalty.strength > 0 or objective.loss.rough or not 1e-100 < weights.sum() < math.inf:
            return None
        design, leverage = self.training.design, self.training.leverage
        width = design.n_columns
        gram = leverage.gram[:width, :width] if isinstance(leverage, GramLeverage) else None
        normal = NormalEquations(design, weights, objective.penalty.l2, objective.fit_intercept, gram=gram)
        normal.invert()
        return normal

    @cached_property
    def working_set(self) -> WorkingSet | None:
        objective = self.training.objective
        return WorkingSet.at_fit(self.training) if objective.loss.quadratic and is_sparse(objective) else None


class Refitter:
    """Refits for one query."""

    def __init__(self, refits: Refits, query: Floats) -> None:
        self._training = refits.training
        self._design = AugmentedDesign(self._training.design, query)
        self._shortcut: Callable[[FitProblem, Start, float | None], Pair] | None = None
        if refits.normal is not None:
            self._shortcut = _FrozenNewton(refits.normal, self._training.weights, query)
        elif refits.working_set is not None:
            self._shortcut = LassoRefit(self._training, refits.working_set, query)
        self.solves = self.steps = 0

    def solve(self, z: float, near: Knot, other: Knot | None, tolerance: float | None) -> Knot:
        """Solve at z, which must be representable, from `near` or from its chord to `other`."""
        checkpoint()
        self.solves += 1
        base = self._training.problem
        problem = base.with_query(self._design, z)
        start = _moved(near, z) if other is None else _on_chord(near, other, z)
        if self._shortcut is not None:
            pair = self._shortcut(problem, start, tolerance)
        else:
            pair = problem.certify(
                start.coef, start.intercept, start.dual if base.objective.loss.rough else None
            )
        pair, steps = improve(problem, pair, tolerance)
        if not pair.gap < math.inf:  # an overflow may have left numbers that no witness can carry
            pair = problem.certify(near.pair.coef, near.pair.intercept, near.pair.dual)
        self.steps += steps
        return Knot(z, pair)


def _moved(knot: Knot, z: float) -> Start:
    residuals = knot.pair.residuals.copy()
    residuals[-1] += z - knot.z
    return Start(knot.pair.coef, knot.pair.intercept, residuals, knot.pair.dual, True)


def _on_chord(first: Knot, second: Knot, z: float) -> Start:
    a, b, t = first.pair, second.pair, (z - first.z) / (second.z - first.z)
    coef, intercept = a.coef + t * (b.coef - a.coef), a.intercept + t * (b.intercept - a.intercept)
    return Start(
        coef, intercept, a.residuals + t * (b.residuals - a.residuals), a.dual + t * (b.dual - a.dual), False
    )


class _FrozenNewton:
    """Newton steps with the training rows' curvature frozen at the fit, and the query's added by rank one."""

    def __init__(self, normal: NormalEquations, weights: Floats, query: Floats) -> None:
        self._normal, self._query, self._weights = normal, query, np.concatenate([weights, [0.0]])
        self._direction, self._shift = normal.solve(query, 1.0)
        self._leverage = float(query.dot(self._direction)) + self._shift

    def __call__(self, problem: FitProblem, start: Start, tolerance: float | None) -> Pair:
        loss, design, l2 = problem.objective.loss, problem.design, problem.objective.penalty.l2
        coef, intercept, residuals, weights = start.coef, start.intercept, start.residuals, self._weights
        weights[-1] = loss.curvature(residuals[-1:])[0]
        share = float(weights[-1] / (1 + weights[-1] * self._leverage))
        best: Pair | None = None
        for _ in range(_FROZEN_STEPS):
            if best is None and start.solved:
                # Only the query's row is out of balance, which saves a pass over the data.
                slope = np.concatenate([start.dual[:-1], loss.slope(residuals[-1:])])
                pull = float(slope[-1] - start.dual[-1])
                step, shift = pull * self._direction, pull * self._shift
            else:
                slope = loss.slope(residuals)
                step, shift = self._normal.solve(design.correlate(slope) - l2 * coef, float(slope.sum()))
            back = share * (float(self._query.dot(step)) + shift)
            moved, shifted = coef + (step - back * self._direction), intercept + shift - back * self._shift
            after = problem.residuals(moved, shifted)
            # The linearised slope balances the ridge exactly, so its gap is that of the primal error alone.
            pair = problem.certify(moved, shifted, slope + weights * (after - residuals), after)
            if best is not None and not pair.gap < 0.1 * best.gap:
                return pair if pair.gap < best.gap else best
            best, coef, intercept, residuals = pair, moved, shifted, after
            if pair.meets(tolerance):
                break
        return pair
