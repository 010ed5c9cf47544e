"""What is computed once for a model, because no query changes it."""

import math
from functools import cached_property

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.curvature import Curvature
from conformald.conformal.proof.leverage import Leverage, leverage
from conformald.optim.problem import FitProblem, Pair

_MARGINS = (2.0, 6.0, 18.0)  # trusted ranges, in units of what a typical query moves a residual
_WORTHWHILE = 4.0  # a wider range is kept while it raises the leverages by less than this


class Training:
    """The problem on the training rows alone, and its solution."""

    def __init__(self, problem: FitProblem, fit: Pair) -> None:
        self.problem, self.fit = problem, fit
        self.design, self.objective = problem.design, problem.objective
        self.target_range = float(problem.target.min()), float(problem.target.max())
        spread = self.target_range[1] - self.target_range[0]
        # The least length worth telling apart, which a constant target needs too.
        self.resolution = 1e-7 * (spread or abs(problem.offset + self.target_range[0]) or 1.0)
        self.typical_residual = max(float(np.abs(fit.residuals).mean()), 1e3 * self.resolution)

    @cached_property
    def weights(self) -> Floats:
        """φ″ at the fit, kept finite."""
        loss, residuals = self.objective.loss, self.fit.residuals
        if loss.quadratic:
            return np.broadcast_to(1.0, residuals.shape)
        margin = 0.01 * self.typical_residual if loss.rough else 0.0
        return loss.least_curvature(residuals - margin, residuals + margin)

    @cached_property
    def mean_weight(self) -> float:
        return float(self.weights.mean())

    @cached_property
    def leverage(self) -> Leverage | None:
        """Leverages at the fit. They are bounds for the squared loss, and estimates for any other."""
        return leverage(self.design, self.weights, self.objective.penalty.l2, self.objective.fit_intercept)

    @cached_property
    def typical_leverage(self) -> float:
        """What nine rows in ten stay below."""
        return (
            math.inf if self.leverage is None else float(np.quantile(self.leverage.rows, 0.9, method="lower"))
        )

    @cached_property
    def squared_roots(self) -> Floats:
        """√min(h_i, 1)."""
        return (
            np.ones(self.design.n_rows) if self.leverage is None else np.sqrt(np.fmin(self.leverage.rows, 1))
        )

    @cached_property
    def curvatures(self) -> list[Curvature]:
        """Curvature bounds near the fit, from the sharpest to the most widely trusted."""
        if self.leverage is None or not np.isfinite(self.leverage.rows).all():
            return []
        rows, residuals = self.leverage.rows, self.fit.residuals
        move = (
            np.sqrt(rows * self.typical_leverage) * np.quantile(np.abs(self.fit.dual), 0.95) + self.resolution
        )
        found = []
        for margin in _MARGINS:
            curvature = Curvature.over(self.problem, residuals - margin * move, residuals + margin * move)
            if curvature is None or not curvature.leverage.rows.sum() <= _WORTHWHILE * rows.sum():
                break
            found.append(curvature)
        return found

    @cached_property
    def centre(self) -> Floats:
        return self.design.centre(np.ones(self.design.n_rows), self.objective.fit_intercept)

    @cached_property
    def distances(self) -> Floats:
        """‖x_i − centre‖."""
        return np.concatenate(
            [np.linalg.norm(block - self.centre, axis=1) for _, block in self.design.blocks()]
        )

    @cached_property
    def bounds_residuals(self) -> bool:
        """Whether a small gap pins down the residuals."""
        if self.objective.loss.strictly_convex or self.objective.penalty.l2 > 0:
            return True
        return self.leverage is not None and bool(np.isfinite(self.leverage.rows).all())

    def query_leverage(self, query: Floats) -> float:
        found = math.inf if self.leverage is None else self.leverage.of(query)
        return found if found >= 0 else math.inf
