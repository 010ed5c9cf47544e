"""A ridge fit, and how far each number of the closed form can be from the exact one.

With u the query's residual, z = prediction + (1 + h)·u and r_i(u) = r_i − d_i·u, where d_i = x_iᵀH⁻¹x.
A fit at H-distance D from the exact one has each r_i within D·√h_i, and the prediction within D·√h.
"""

import math

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.leverage import GramLeverage, Leverage
from conformald.conformal.proof.training import Training
from conformald.optim.rounding import LARGEST_CELL, ROUNDING, UNDERFLOW, euclidean

# The columns of `RidgeFit.facts`.
FITTED, FITTED_ERROR, LEVERAGE, LEVERAGE_ERROR, PRODUCT_ERROR = range(5)


class RidgeFit:
    def __init__(self, training: Training, leverage: Leverage) -> None:
        self.training, self.leverage = training, leverage
        # The blur is added last, so that a set's ends do not depend on which band of rows gave them.
        self.blur = training.problem.blur
        self.noise = training.fit.noise - self.blur
        self.distance = math.sqrt(2 * training.fit.gap)
        if isinstance(leverage, GramLeverage):
            self.distance = min(self.distance, self._gradient_length(leverage))
        self.largest_root = float(training.squared_roots.max())
        self.residual_error = self.largest_root * self.distance + self.noise

    def _gradient_length(self, leverage: GramLeverage) -> float:
        """D is the objective's gradient in the norm of H⁻¹. A gap takes that of 1/l2, which is far longer."""
        fit, l2 = self.training.fit, self.training.objective.penalty.l2
        gradient = np.zeros(len(leverage.whitener))
        for rows, block in self.training.design.blocks():
            gradient += fit.residuals[rows] @ leverage.lift(block)
        gradient[: fit.coef.size] -= l2 * fit.coef
        lost = UNDERFLOW * fit.residuals.size * (1 + 1 / math.sqrt(l2))
        rounding = leverage.rounding * (euclidean(fit.residuals) + math.sqrt(l2) * euclidean(fit.coef)) + lost
        return (euclidean(gradient @ leverage.whitener) + rounding) * (1 + leverage.error) + self.noise

    def predictions(self, queries: Floats) -> tuple[Floats, Floats]:
        """The fitted values, and their rounding: infinite for a query too large to compute with."""
        fit, sizes = self.training.fit, np.abs(queries)
        rounding = ROUNDING * (sizes @ np.abs(fit.coef) + abs(fit.intercept)) + UNDERFLOW
        if not sizes.max(initial=0.0) < LARGEST_CELL:
            rounding[~(sizes < LARGEST_CELL).all(axis=1)] = np.inf
        return queries @ fit.coef + fit.intercept, rounding

    def facts(self, queries: Floats) -> tuple[Floats, Floats]:
        """A row of five numbers for each query, and the directions that give its d_i."""
        leverages, leverage_errors, product_errors, directions = self.leverage.influence(queries)
        fitted, rounding = self.predictions(queries)
        fitted_errors = np.sqrt(leverages + leverage_errors) * self.distance + rounding
        return np.column_stack(
            [fitted, fitted_errors, leverages, leverage_errors, product_errors]
        ), directions
