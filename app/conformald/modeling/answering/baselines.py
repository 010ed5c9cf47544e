"""The two yardsticks for full conformal prediction. Both rank plain residuals, and give one interval."""

import math
from collections.abc import Sequence

import numpy as np

from conformald.arrays import Floats
from conformald.conformal import Interval, rank_needed
from conformald.interrupt import checkpoint
from conformald.modeling.answering.queries import Queries, shares
from conformald.modeling.fitted import Fitted, encode_checked
from conformald.modeling.limits import ModelLimits
from conformald.modeling.targets.log import transform
from conformald.optim import solve
from conformald.tables import Table


class SplitConformal:
    """A fit on some rows, whose residuals on other rows set the radius."""

    def __init__(self, fitted: Fitted, calibration: Table) -> None:
        self._fitted = fitted
        target = transform(calibration.target, fitted.problem.recipe.settings.target_transform)
        self._scores = np.abs(target - self._predict(calibration.cells))
        self._groups = self._group_values(calibration.cells)

    def intervals(self, cells: Floats, alphas: Sequence[float]) -> list[list[Interval]]:
        """For each row, its interval at each alpha, on the scale that is fitted."""
        groups, radii = self._group_values(cells).tolist(), {}
        for group in set(groups):
            scores = np.append(np.sort(self._scores[self._groups == group]), math.inf)
            radii[group] = _radii(scores, alphas)
        return [
            _around(centre, radii[group]) for centre, group in zip(self._predict(cells), groups, strict=True)
        ]

    def _predict(self, cells: Floats) -> Floats:
        encoding, fit = self._fitted.problem.encoding, self._fitted.fit
        return encode_checked(encoding, cells) @ fit.coef + fit.intercept

    def _group_values(self, cells: Floats) -> Floats:
        column = self._fitted.problem.recipe.group_column
        return np.zeros(len(cells)) if column is None else np.nan_to_num(cells[:, column], nan=math.inf)


def oracle_intervals(
    fitted: Fitted, test: Table, alphas: Sequence[float], limits: ModelLimits
) -> list[list[Interval]]:
    """For each row, the intervals around a refit that is told the row's true target."""
    truths = transform(test.target, fitted.problem.recipe.settings.target_transform)
    intervals = {}
    for share in shares(fitted, Queries(test.cells, test.columns), limits):
        problem = share.fitted.problem
        design = np.concatenate([problem.design, share.design[:1]])
        for position, row, group in zip(share.positions, share.design, share.groups, strict=True):
            checkpoint()
            design[-1], target = row, np.append(problem.target, truths[position])
            fit = solve(design, target, problem.objective, start=share.fitted.fit)
            predictions = design @ fit.coef + fit.intercept
            scores = np.abs(target - predictions)[np.append(problem.rank_groups == group, True)]
            intervals[position] = _around(predictions[-1], _radii(np.sort(scores), alphas))
    return [intervals[position] for position in range(len(truths))]


def _radii(scores: Floats, alphas: Sequence[float]) -> list[float]:
    """The conformal quantiles of n + 1 sorted scores, of which one stands for the query's."""
    return [float(scores[-1 - rank_needed(alpha, len(scores) - 1)]) for alpha in alphas]


def _around(centre: float, radii: Sequence[float]) -> list[Interval]:
    # The padding keeps inside a target whose own score is the radius.
    padding = 4 * math.ulp(abs(centre))
    return [
        Interval(centre - radius * (1 + 1e-15) - padding, centre + radius * (1 + 1e-15) + padding)
        for radius in radii
    ]
