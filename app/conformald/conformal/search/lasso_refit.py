"""Refits of the squared loss with an ℓ1 term, on a cached Gram matrix of the columns that can matter."""

from dataclasses import dataclass

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal.proof.knots import Start
from conformald.conformal.proof.training import Training
from conformald.optim.design import Design
from conformald.optim.problem import FitProblem, Pair
from conformald.optim.solvers.lasso_gram import solve_lasso_gram
from conformald.optim.solvers.working_set import SMALL, choose_columns

_ENLARGEMENTS = 20


@dataclass(frozen=True, slots=True)
class WorkingSet:
    """Some columns of the training rows, with their Gram matrix about the means."""

    columns: Ints
    part: Design
    means: Floats
    gram: Floats
    pull: Floats  # Xᵀr − l2·β at the fit

    @classmethod
    def at_fit(cls, training: Training) -> "WorkingSet":
        design, fit = training.design, training.fit
        extra = max(SMALL, int(np.count_nonzero(fit.coef)))
        columns = choose_columns(design, fit, training.objective.penalty.strength, extra)
        part = design if columns.size == design.n_columns else Design(design.columns(columns))
        means = training.centre[columns]
        gram = part.gram(np.ones(design.n_rows), means) + training.objective.penalty.l2 * np.eye(columns.size)
        return cls(columns, part, means, gram, _pull(training, part, columns))

    def enlarged(self, training: Training, added: Ints) -> "WorkingSet":
        new, means = training.design.columns(added), training.centre[added]
        centred = new - means
        cross = centred.T @ self.part.matrix - np.outer(centred.sum(axis=0), self.means)
        corner = centred.T @ centred + training.objective.penalty.l2 * np.eye(added.size)
        return WorkingSet(
            np.concatenate([self.columns, added]),
            Design(np.hstack([self.part.matrix, new])),
            np.concatenate([self.means, means]),
            np.block([[self.gram, cross.T], [cross, corner]]),
            np.concatenate([self.pull, _pull(training, Design(new), added)]),
        )


def _pull(training: Training, part: Design, columns: Ints) -> Floats:
    residuals = training.fit.residuals
    centred = part.correlate(residuals) - residuals.sum() * training.centre[columns]
    pull: Floats = centred - training.objective.penalty.l2 * training.fit.coef[columns]
    return pull


class LassoRefit:
    """The query adds one rank to the Gram matrix, and its candidate moves the linear term along a line."""

    def __init__(self, training: Training, working: WorkingSet, query: Floats) -> None:
        self._training, self._query = training, query
        count = training.design.n_rows
        self._share = count / (count + 1) if training.objective.fit_intercept else 1.0
        self._prediction = float(query.dot(training.fit.coef)) + training.fit.intercept
        self._use(working)

    def _use(self, working: WorkingSet) -> None:
        self._working, self._row = working, self._query[working.columns]
        self._centred = self._row - working.means
        self._gram = working.gram + (self._share * self._centred)[:, None] * self._centred
        self._fit_coef = self._training.fit.coef[working.columns]

    def __call__(self, problem: FitProblem, start: Start, tolerance: float | None) -> Pair:
        l1, coef = problem.objective.penalty.strength, start.coef
        for _ in range(_ENLARGEMENTS):
            working, first = self._working, coef[self._working.columns]
            lever = self._share * (float(problem.target[-1]) - self._prediction)
            pull = working.pull + lever * self._centred - self._gram.dot(first - self._fit_coef)
            solved = solve_lasso_gram(self._gram, first, pull, l1)
            coef = np.zeros(coef.size)
            coef[working.columns] = solved
            residuals = problem.target.copy()
            residuals[:-1] -= working.part.apply(solved)
            residuals[-1] -= self._row.dot(solved)
            intercept = float(residuals.sum()) / residuals.size if problem.objective.fit_intercept else 0.0
            pair = problem.certify(coef, intercept, None, residuals - intercept)
            if pair.meets(tolerance) or working.columns.size == coef.size:
                break
            added = np.setdiff1d(choose_columns(problem.design, pair, l1, SMALL), working.columns)
            if not added.size or np.abs(pair.ball_part[added]).max() < l1 * (1 - 1e-9):
                break
            self._use(working.enlarged(self._training, added))
        return pair
