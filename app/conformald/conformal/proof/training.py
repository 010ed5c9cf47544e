"""What is computed once for a model, because no query changes it."""

import math
from functools import cached_property

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.curvature import Curvature
from conformald.conformal.proof.leverage import Leverage, leverage, squared_lengths
from conformald.optim.design import AugmentedDesign
from conformald.optim.problem import FitProblem, Pair
from conformald.optim.rounding import UNDERFLOW, euclidean
from conformald.schemas.kinds import ScoreKind

_MARGINS = (2.0, 6.0, 18.0)  # trusted ranges, in units of what a typical query moves a residual
_WORTHWHILE = 4.0  # a wider range is kept while it raises the leverages by less than this
_RESOLUTION = 1e-7


def _scales(problem: FitProblem, residuals: Floats) -> tuple[float, float]:
    """A typical residual, and the least length worth telling apart. A few wild targets move neither."""
    target = problem.target
    middle = float(np.median(target))
    half, most = np.quantile(np.abs(target - middle), [0.5, 0.9], method="lower").tolist()
    spread = 40 * (half or most) or abs(problem.offset + middle) or 1.0
    spread = min(spread, float(np.ptp(target)) or spread)
    sizes = np.abs(residuals)
    missed = sizes[sizes > 1e-11 * spread]  # the other rows are fitted exactly
    typical = float(np.minimum(sizes, 20 * np.median(missed)).mean()) if missed.size else 0.0
    resolution = _RESOLUTION * min(spread, 100 * typical or spread)
    return max(typical, 1e3 * resolution), resolution


class Training:
    """The problem on the training rows alone, and its solution."""

    def __init__(self, problem: FitProblem, fit: Pair) -> None:
        self.problem, self.fit = problem, fit
        self.design, self.objective = problem.design, problem.objective
        self.target_range = float(problem.target.min()), float(problem.target.max())
        self.typical_residual, self.resolution = _scales(problem, fit.residuals)

    @cached_property
    def drift(self) -> float:
        """A D with ‖Δβ‖ ≤ D·√(2G), up to what the penalty frees, even along a dependence of the columns.

        strength·Ω(β̂) ≤ strength·Ω(β) + ‖g‖·‖Δr‖ bounds Ω(Δβ), and no gap is below the fit's floor.
        """
        penalty, fit, ones = self.objective.penalty, self.fit, np.ones(self.design.n_columns)
        if not (penalty.strength and ones.size):
            return math.inf
        norms = euclidean(fit.dual) / penalty.strength + 2 * penalty.norm(fit.coef) / math.sqrt(2 * fit.floor)
        return norms * (math.sqrt(ones.size) if penalty.frees_constants else penalty.dual_norm(ones))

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
        return leverage(
            self.design, self.weights, self.objective.penalty.l2, self.objective.fit_intercept, self.drift
        )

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
            curvature = Curvature.over(
                self.problem, residuals - margin * move, residuals + margin * move, self.drift
            )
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
        return np.concatenate([self.distances_of(block) for _, block in self.design.blocks()])

    def distances_of(self, rows: Floats) -> Floats:
        """From above, even where squares underflow."""
        return np.sqrt(squared_lengths(rows - self.centre) + UNDERFLOW * self.design.n_columns)

    @np.errstate(all="ignore")
    def proves(self, score: ScoreKind, query: Floats | None = None) -> bool:
        """Whether a gap bounds the scores, so that sets come with a proof. It always bounds the slopes."""
        objective = self.objective
        if objective.penalty.frees_constants:
            # An exact fit uses the rows' sums for free, however little they differ. Rounding cannot follow.
            designs = [self.design] if query is None else [self.design, AugmentedDesign(self.design, query)]
            if any(design.sums_nearly_level(objective.fit_intercept) for design in designs):
                return False
        if score == "gradient" or objective.loss.strictly_convex or objective.penalty.l2 > 0:
            return True
        return self.leverage is not None and bool(np.isfinite(self.leverage.rows).all())

    def query_leverage(self, query: Floats) -> float:
        found = math.inf if self.leverage is None else self.leverage.of(query)
        return found if found >= 0 else math.inf
