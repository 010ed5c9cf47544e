"""Solving at a candidate, from a start nearby and with what the model has cached."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.knots import Knot
from conformald.conformal.lasso_refit import LassoRefit, WorkingSet
from conformald.conformal.training import Training
from conformald.interrupt import checkpoint
from conformald.optim.design import AugmentedDesign
from conformald.optim.normal import NormalEquations
from conformald.optim.problem import Pair, Problem
from conformald.optim.solvers import improve, is_sparse

_FROZEN_STEPS = 8

# From the problem, a start (coefficients, intercept, residuals) and a tolerance to a pair.
Shortcut = Callable[[Problem, Floats, float, Floats, float | None], Pair]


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
        normal = NormalEquations(self.training.design, weights, objective.penalty.l2, objective.fit_intercept)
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
        self._shortcut: Shortcut | None = None
        if refits.normal is not None:
            self._shortcut = _FrozenNewton(refits.normal, self._training.weights, query)
        elif refits.working_set is not None:
            self._shortcut = LassoRefit(self._training, refits.working_set, query)
        self.solves = 0

    def solve(self, z: float, near: Knot, other: Knot | None, tolerance: float | None) -> Knot:
        """Solve at z, which must be representable, from `near` or from its chord to `other`."""
        checkpoint()
        self.solves += 1
        base = self._training.problem
        problem = Problem(self._design, np.concatenate([base.target, [z]]), base.objective, base.offset)
        a = near.pair
        if other is None:
            coef, intercept, residuals = a.coef, a.intercept, a.residuals.copy()
            residuals[-1] += z - near.z
        else:
            b, t = other.pair, (z - near.z) / (other.z - near.z)
            coef, intercept = a.coef + t * (b.coef - a.coef), a.intercept + t * (b.intercept - a.intercept)
            residuals = a.residuals + t * (b.residuals - a.residuals)
        if self._shortcut is not None:
            start = self._shortcut(problem, coef, intercept, residuals, tolerance)
        elif base.objective.loss.rough:
            start = problem.certify(
                coef, intercept, a.dual if other is None else a.dual + t * (b.dual - a.dual)
            )
        else:
            start = problem.certify(coef, intercept)
        return Knot(z, improve(problem, start, tolerance)[0])


class _FrozenNewton:
    """Newton steps with the training rows' curvature frozen at the fit, and the query's added by rank one."""

    def __init__(self, normal: NormalEquations, weights: Floats, query: Floats) -> None:
        self._normal, self._weights, self._query = normal, weights, query
        self._direction, self._shift = normal.solve(query, 1.0)
        self._leverage = float(query.dot(self._direction)) + self._shift

    def __call__(
        self, problem: Problem, coef: Floats, intercept: float, residuals: Floats, tolerance: float | None
    ) -> Pair:
        loss, design, l2 = problem.objective.loss, problem.design, problem.objective.penalty.l2
        weights = np.concatenate([self._weights, loss.curvature(residuals[-1:])])
        share = float(weights[-1] / (1 + weights[-1] * self._leverage))
        best: Pair | None = None
        for _ in range(_FROZEN_STEPS):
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
