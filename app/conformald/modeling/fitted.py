"""A table, a recipe and a fit: all that the engine needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal import Engine
from conformald.modeling.features.base import FeatureMap
from conformald.modeling.groups import Groups
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import first_huge, too_large
from conformald.modeling.objectives import build_loss, build_penalty
from conformald.modeling.recipe import Recipe
from conformald.modeling.targets import FittedScale
from conformald.optim import Objective, Solution, solve
from conformald.tables import Table


@dataclass(frozen=True)
class EncodedTable:
    """Encoded rows and the objective to minimise over them."""

    table: Table
    recipe: Recipe
    feature_map: FeatureMap
    design: Floats
    target: Floats  # as it is fitted

    @classmethod
    def encode(
        cls, table: Table, recipe: Recipe, feature_map: FeatureMap, limits: ModelLimits
    ) -> "EncodedTable":
        if feature_map.is_identity:
            design, scale = table.cells, FittedScale(recipe.target_map)
        else:
            limits.enforce_design(len(table.target), feature_map.width)
            design, scale = feature_map.apply(table.cells, table.columns, recipe.target_map)
        return cls(table, recipe, feature_map, design, fitted_targets(scale, table))

    @cached_property
    def objective(self) -> Objective:
        penalty = build_penalty(self.recipe.penalty, self.feature_map)
        return Objective(build_loss(self.recipe.loss), penalty, self.feature_map.has_intercept)

    @cached_property
    def groups(self) -> Groups | None:
        column = self.recipe.group_column
        return None if column is None else Groups(self.table, column)

    @cached_property
    def rank_groups(self) -> Ints:
        """The group that each row is ranked in, or −1 for a holdout row."""
        ids = np.zeros(len(self.target), dtype=np.int64) if self.groups is None else self.groups.ids.copy()
        ids[self.recipe.holdout_rows] = -1
        return ids

    @cached_property
    def group_sizes(self) -> Ints:
        """Ranked rows in each group, with a last entry of 0 for any value that no row has."""
        count = 1 if self.groups is None else len(self.groups)
        return np.bincount(self.rank_groups + 1, minlength=count + 2)[1:].astype(np.int64)

    @property
    def n_scored(self) -> int:
        return len(self.table.target) - len(self.recipe.holdout_rows)

    def groups_of(self, cells: Floats) -> Ints:
        if self.groups is None:
            return np.zeros(len(cells), dtype=np.int64)
        return self.groups.ids_of(cells)

    def solved(self, start: Solution | None = None, tolerance: float | None = None) -> "Fitted":
        if start is not None and len(start.coef) != self.feature_map.width:
            start = None
        return Fitted(self, solve(self.design, self.target, self.objective, start=start, tolerance=tolerance))


@dataclass(frozen=True)
class Fitted:
    """A problem with its solution."""

    problem: EncodedTable
    fit: Solution

    @cached_property
    def engine(self) -> Engine:
        problem = self.problem
        return Engine(
            problem.design,
            problem.target,
            problem.objective,
            self.fit,
            score=problem.recipe.settings.score,
            rank_groups=problem.rank_groups,
            inexact_rows=problem.recipe.learnt is not None,
        )

    def reencoded(self, feature_map: FeatureMap, limits: ModelLimits) -> "Fitted":
        """The same rows and choices, under the map that some query brings."""
        return EncodedTable.encode(self.problem.table, self.problem.recipe, feature_map, limits).solved(
            self.fit
        )


def fitted_targets(scale: FittedScale, table: Table, first_row: int = 0) -> Floats:
    """A narrow row can make a target too large to compute with."""
    target = scale.fitted(table.target)
    if huge := first_huge(target):
        raise too_large(table.target_name, first_row + huge[0])
    return target
