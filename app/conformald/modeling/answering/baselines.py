"""The two yardsticks for full conformal prediction. Both rank plain residuals, and give one interval."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from conformald.arrays import Floats
from conformald.conformal import Interval, rank_needed
from conformald.interrupt import checkpoint
from conformald.modeling.answering.queries import Queries, QueriesOfFit, by_fit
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
        truths, ranked = part.scale.fitted(test.target[part.positions]), part.fitted.problem.rank_groups
        for index, residuals in enumerate(_told_residuals(part, truths)):
            checkpoint()
            scores = np.sort(np.abs(residuals)[np.append(ranked == part.groups[index], True)])
            centre = truths[index] - residuals[-1]
            intervals[int(part.positions[index])] = _around(centre, _radii(scores, alphas), part.scale, index)
    return [intervals[position] for position in range(len(test.target))]


def _told_residuals(part: QueriesOfFit, truths: Floats) -> Iterator[Floats]:
    """For each query, the residuals of a refit with it and its true target last."""
    problem, first = part.fitted.problem, part.fitted.fit
    if problem.objective.quadratic and problem.recipe.settings.basis == "smooth":
        # A learnt basis is too wide to factor again for each row, so its fit is updated.
        gram = problem.design.T @ problem.design + problem.objective.penalty.l2 * np.eye(len(first.coef))
        residuals = problem.target - problem.design @ first.coef
        for row, pull, truth in zip(part.design, np.linalg.solve(gram, part.design.T).T, truths, strict=True):
            own = (truth - row @ first.coef) / (1 + row @ pull)
            yield np.append(residuals - own * (problem.design @ pull), own)
        return
    design = np.concatenate([problem.design, part.design[:1]])
    for row, truth in zip(part.design, truths, strict=True):
        design[-1], target = row, np.append(problem.target, truth)
        fit = solve(design, target, problem.objective, start=first)
        yield target - design @ fit.coef - fit.intercept


def _radii(scores: Floats, alphas: Sequence[float]) -> list[float]:
    """The conformal quantiles of n + 1 sorted scores, of which one stands for the query's."""
    return [float(scores[-1 - rank_needed(alpha, len(scores) - 1)]) for alpha in alphas]


def _around(centre: float, radii: Sequence[float], scale: FittedScale, row: int) -> list[Interval]:
    # The padding keeps inside a target whose own score is the radius.
    padded, scale = np.array(radii) * (1 + 1e-15) + 8 * math.ulp(abs(centre)), scale.rows(slice(row, row + 1))
    lower, upper = scale.targets(centre - padded, -1).tolist(), scale.targets(centre + padded, 1).tolist()
    return list(map(Interval, lower, upper))
