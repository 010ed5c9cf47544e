"""Ridge on wide data in closed form, through the kernel K of the training rows.

With k the query's inner products with them and a = (K + l2·I)⁻¹k, each unit of the query's residual u takes
a + 1/n off the training duals and adds (x − Xᵀa)/l2 to the coefficients. That keeps Aᵀg − l2·β as it was,
and leaves the residuals e/l2 from the duals, where e = k − (K + l2·I)a. So √(2·gap) grows by ‖e‖/l2.
"""

import math

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.ranking import Ranking
from conformald.conformal.proof.sweep import sweep
from conformald.conformal.proof.training import Training
from conformald.interrupt import checkpoint
from conformald.optim.problem import ROUNDING
from conformald.optim.solvers.normal import NormalEquations


class WideRidge:
    def __init__(self, training: Training, normal: NormalEquations) -> None:
        self._training, self._normal, self._inverse = training, normal, normal.invert()
        self._start = np.append(training.fit.residuals, 0.0)
        self._roots = np.append(training.squared_roots, 1.0)
        self._size = float(np.linalg.norm(training.design.column_norms))
        self._kernel_size = float(normal.matrix.trace())
        self._inverse_error = float(
            np.linalg.norm(normal.matrix @ self._inverse - np.eye(len(self._inverse)))
        )

    def solve(self, queries: Floats, ranking: Ranking, rank: int, results: Floats) -> None:
        if ranking.sign == 0:
            with np.errstate(all="ignore"):
                for query, result in zip(queries, results, strict=True):
                    checkpoint()
                    self._solve_row(query, ranking, rank, result)

    def _solve_row(self, query: Floats, ranking: Ranking, rank: int, result: Floats) -> None:
        training, normal = self._training, self._normal
        fit, l2, offset = training.fit, training.objective.penalty.l2, training.problem.offset
        centred = query - normal.means
        products = training.design.apply(centred) - normal.means.dot(centred)
        shares = self._inverse.dot(products)
        length, share_length = math.sqrt(centred.dot(centred)), math.sqrt(shares.dot(shares))
        stretch = 1 + normal.intercept_leverage + (length * length - float(products.dot(shares))) / l2
        rounding = (self._size + length) * length + 2 * self._kernel_size * share_length
        miss = self._inverse_error * math.sqrt(products.dot(products)) + 4 * ROUNDING * rounding * (
            1 + share_length
        )
        growth, distance = miss / l2 + ROUNDING * stretch, math.sqrt(2 * fit.gap)
        fitted = float(query.dot(fit.coef)) + fit.intercept
        noise = 2 * (fit.noise + ROUNDING * float(np.abs(query).dot(np.abs(fit.coef))))
        slope = np.append(-(shares + normal.intercept_leverage), 1.0)
        if not (growth + noise < 1e-3 * (1 + training.typical_residual) and stretch > 0):
            return
        ends = []
        for credit in (1.0, -1.0):
            for direction in (-1.0, 1.0):
                margins = credit * distance, credit * growth, credit * noise
                pieces = sweep(
                    self._start, direction * slope, self._roots, ranking.rows, 0, rank, math.inf, *margins
                )
                if len(pieces) != 1 or pieces[0, 0] != 0 or pieces[0, 1] == math.inf:
                    return
                ends.append(
                    direction
                    * (float(pieces[0, 1]) * stretch + credit * 2 * ROUNDING * (abs(fitted) + abs(offset)))
                )
        extent = max(-ends[0], ends[1]) / stretch
        gap = (distance + growth * extent + noise) ** 2 / 2
        result[:] = fitted + offset, *(fitted + offset + end for end in ends), gap
