"""The two yardsticks for full conformal prediction. Both rank plain residuals, and give one interval."""

import math
from collections.abc import Sequence

import numpy as np

from conformald.arrays import Floats
from conformald.conformal import Interval, rank_needed
from conformald.interrupt import checkpoint
from conformald.modeling.answering.queries import Queries, by_fit
from conformald.modeling.fitted import Fitted
from conformald.modeling.groups import Groups
from conformald.modeling.limits import ModelLimits
from conformald.modeling.targets import FittedScale
from conformald.optim import solve
from conformald.tables import Table


class SplitConformal:
    """A fit on some rows, whose residuals on other rows set the radius."""

    def __init__(self, fitted: Fitted, calibration: Table) -> None:
        self._fitted, column = fitted, fitted.problem.recipe.group_column
        predictions, scale = self._predict(calibration)
        self._scores = np.abs(scale.fitted(calibration.target) - predictions)
        self._groups = Groups(calibration, column)

    def intervals(self, test: Table, alphas: Sequence[float]) -> list[list[Interval]]:
        """For each row, its interval at each alpha."""
        groups, (predictions, scale) = self._groups.ids_of(test.cells).tolist(), self._predict(test)
        radii = {
            group: _radii(np.append(np.sort(self._scores[self._groups.ids == group]), math.inf), alphas)
            for group in set(groups)
        }
        return [_around(predictions[row], radii[group], scale, row) for row, group in enumerate(groups)]

    def _predict(self, table: Table) -> tuple[Floats, FittedScale]:
        problem, fit = self._fitted.problem, self._fitted.fit
        design, scale = problem.feature_map.apply(table.cells, table.columns, problem.recipe.target_map)
        return design @ fit.coef + fit.intercept, scale


def oracle_intervals(
    fitted: Fitted, test: Table, alphas: Sequence[float], limits: ModelLimits
) -> list[list[Interval]]:
    """For each row, the intervals around a refit that is told the row's true target."""
    intervals = {}
    for part in by_fit(fitted, Queries(test.cells, test.columns), limits):
        problem, truths = part.fitted.problem, part.scale.fitted(test.target[part.positions])
        design = np.concatenate([problem.design, part.design[:1]])
        for index, position in enumerate(part.positions.tolist()):
            checkpoint()
            design[-1], target = part.design[index], np.append(problem.target, truths[index])
            fit = solve(design, target, problem.objective, start=part.fitted.fit)
            predictions = design @ fit.coef + fit.intercept
            scores = np.abs(target - predictions)[np.append(problem.rank_groups == part.groups[index], True)]
            intervals[position] = _around(predictions[-1], _radii(np.sort(scores), alphas), part.scale, index)
    return [intervals[position] for position in range(len(test.target))]


def _radii(scores: Floats, alphas: Sequence[float]) -> list[float]:
    """The conformal quantiles of n + 1 sorted scores, of which one stands for the query's."""
    return [float(scores[-1 - rank_needed(alpha, len(scores) - 1)]) for alpha in alphas]


def _around(centre: float, radii: Sequence[float], scale: FittedScale, row: int) -> list[Interval]:
    # The padding keeps inside a target whose own score is the radius.
    padded, scale = np.array(radii) * (1 + 1e-15) + 4 * math.ulp(abs(centre)), scale.rows(slice(row, row + 1))
    lower, upper = scale.targets(centre - padded, -1).tolist(), scale.targets(centre + padded, 1).tolist()
    return list(map(Interval, lower, upper))
