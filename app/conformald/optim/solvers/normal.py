"""Newton systems: (AᵀWA + l2·I)·step = gradient, with an unpenalised intercept eliminated by centring."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from conformald.arrays import Floats
from conformald.optim.design import Design


def cholesky(matrix: Floats) -> Floats:
    """The upper factor of a semidefinite matrix, with its diagonal raised if it must be.

    The result only steers a solver, so the change costs at most another step.
    """
    factor: Floats
    factor, failed = dpotrf(matrix)
    jitter = 1e-13
    while failed and jitter < 1e3:
        diagonal = np.abs(matrix.diagonal())
        factor, failed = dpotrf(matrix + np.diag(jitter * np.where(diagonal > 0, diagonal, 1.0)))
        jitter *= 100
    return factor


def solve_factored(factor: Floats, right: Floats) -> Floats:
    solution: Floats = dpotrs(factor, right)[0] if right.size else right
    return solution


class NormalEquations:
    """Factors the Gram matrix or the kernel, whichever is smaller. The kernel needs l2 > 0."""

    def __init__(
        self,
        design: Design,
        weights: Floats,
        l2: float,
        fit_intercept: bool,
        extra: Floats | None = None,
        gram: Floats | None = None,
    ) -> None:
        """`gram` is the weighted Gram matrix about the means, if it is at hand."""
        self._design, self._l2 = design, l2
        self.means = design.centre(weights, fit_intercept)
        self.intercept_leverage = 1 / float(weights.sum()) if fit_intercept else 0.0
        self._roots = np.sqrt(weights) if design.wide else None
        if self._roots is None:
            self.matrix = design.gram(weights, self.means) if gram is None else gram.copy()
            if extra is not None:
                self.matrix += extra
        else:
            self.matrix = design.kernel(weights, fit_intercept) * np.outer(self._roots, self._roots)
        self.matrix.flat[:: len(self.matrix) + 1] += l2
        self._factor = cholesky(self.matrix)
        self.inverse: Floats | None = None

    def invert(self) -> Floats:
        """Trade one inversion for cheaper solves."""
        if self.inverse is None:
            upper = np.triu(dpotri(self._factor)[0]) if self.matrix.size else self.matrix
            self.inverse = np.ascontiguousarray(upper + np.triu(upper, 1).T)
        return self.inverse

    def _solve_matrix(self, right: Floats) -> Floats:
        return solve_factored(self._factor, right) if self.inverse is None else self.inverse @ right

    def solve(self, coef_part: Floats, intercept_part: float) -> tuple[Floats, float]:
        right = coef_part - intercept_part * self.means
        if self._roots is None:
            step = self._solve_matrix(right)
        else:
            fitted = self._design.apply(right) - self.means @ right
            rows = self._roots * self._solve_matrix(self._roots * fitted)
            step = (right - self._design.correlate(rows) + rows.sum() * self.means) / self._l2
        return step, intercept_part * self.intercept_leverage - float(self.means.dot(step))
