"""Making a state from outside safe to serve: its rows and choices are checked, and the rest is redone."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from conformald.errors import InvalidInput
from conformald.modeling.features.scaling import Scaling
from conformald.modeling.fitted import EncodedTable
from conformald.modeling.fitting import enforce_groups
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import first_huge
from conformald.modeling.recipe import Recipe, rebuilt_maps
from conformald.modeling.state import ModelState, pack, unpack_choices, unpack_fit
from conformald.modeling.tuning import is_resolved
from conformald.schemas.kinds import ColumnType, HoldoutRule
from conformald.tables import Table

_INDICES = ("features", "holdout_rows")


def checked(state: ModelState, limits: ModelLimits) -> ModelState:
    """The same model, with its maps rebuilt, its rows encoded again and its fit certified again."""
    for name in ("cells", "target", "scaling", "fit", *_INDICES):
        kind = np.int64 if name in _INDICES else np.float64
        _require(name in state.arrays and state.arrays[name].dtype == kind, f"`{name}` is of the wrong type")
    table, recipe = unpack_choices(state)
    _check_table(table, limits)
    _check_recipe(recipe, table, limits)
    history, n_rows = state.history, len(table.target)
    is_history = history.dtype == np.float64 and history.ndim == 1 and len(history) <= n_rows
    _require(is_history and bool(np.all((history > 0) & (history <= 1))), "its history is not of p-values")

    table = replace(table, cells=np.ascontiguousarray(table.cells), target=np.ascontiguousarray(table.target))
    first, rows = recipe.n_first_rows or n_rows, recipe.holdout_rows
    target_map, row_scaling = rebuilt_maps(
        table, recipe.settings, recipe.features, rows, recipe.learnt, first
    )
    target_map.checked(table.target)
    recipe = replace(recipe, target_map=target_map, row_scaling=row_scaling)
    problem, fit = EncodedTable.encode(table, recipe, recipe.feature_map(table), limits), unpack_fit(state)
    _require(fit.coef.shape == (problem.feature_map.width,), "its coefficients are not one for each column")
    _require(fit.dual.shape in ((0,), (n_rows,)), "its dual is not one for each row")
    _require(_is_bounded(np.concatenate([fit.coef, fit.dual, [fit.intercept]])), "its fit is not finite")
    sound = pack(problem.solved(fit))
    return ModelState(sound.meta, sound.arrays | ({"history": history} if len(history) else {}))


def _check_table(table: Table, limits: ModelLimits) -> None:
    columns, cells, target = table.columns, table.cells, table.target
    _require(target.ndim == 1 and len(target) > 0, "it has no targets")
    _require(cells.shape == (len(target), len(columns)), "its cells are not one for each row and column")
    limits.enforce_design(*cells.shape)
    _require(_is_bounded(target), "a target is missing or too large")
    names = [table.target_name, *(column.name for column in columns)]
    _require(_are_distinct_words(names), "its columns' names are not distinct text")
    for source, column in enumerate(columns):
        _require(column.type in get_args(ColumnType), "a column is of an unknown type")
        if column.type == "category":
            codes = cells[~np.isnan(cells[:, source]), source]
            is_coded = np.isin(codes, np.arange(len(column.categories))).all()
            _require(
                is_coded and _are_distinct_words(column.categories), "a category has no label of its own"
            )


def _check_recipe(recipe: Recipe, table: Table, limits: ModelLimits) -> None:
    (n_rows, n_columns), features, settings = table.cells.shape, recipe.features, recipe.settings
    _require(_are_places(features, n_columns), "its features are not its columns")
    _require(all(table.columns[source].type != "text" for source in features), "a feature is free text")
    _require(first_huge(table.cells[:, features]) is None, "a cell is too large")
    first = n_rows if recipe.n_first_rows is None else recipe.n_first_rows
    _require(type(first) is int and 0 < first <= n_rows, "it has fewer rows than it was fitted on")
    _require(_are_places(recipe.holdout_rows, first), "its holdout is not of its rows")
    _require(recipe.holdout_rule in get_args(HoldoutRule), "its holdout follows an unknown rule")
    if (column := recipe.group_column) is not None or settings.group_by is not None:
        _require(type(column) is int and 0 <= column < n_columns, "its groups are not of a column")
        enforce_groups(table, column, limits)
    scaling = recipe.scaling
    _require(scaling.centre.shape == features.shape, "its scales are not one for each feature")
    _require(_is_usable(scaling), "its scales are not finite")
    exact = settings.tuning == "holdout" or not np.any(scaling.centre)
    _require(recipe.guarantee in ("approximate", "finite_sample")[: 1 + exact], "its guarantee is not true")
    _require(is_resolved(recipe.loss, recipe.penalty, features), "its loss or penalty is not a fitted one")


def _is_usable(scaling: Scaling) -> bool:
    numbers = np.concatenate([scaling.centre, scaling.scale, scaling.fill[~np.isnan(scaling.fill)]])
    return bool(np.isfinite(numbers).all() and (scaling.scale >= 0).all())


def _is_bounded(values: NDArray[Any]) -> bool:
    return bool(np.all(np.abs(values) < 1e150))


def _are_places(indices: NDArray[Any], count: int) -> bool:
    return indices.ndim == 1 and len(np.unique(indices[(indices >= 0) & (indices < count)])) == len(indices)


def _are_distinct_words(words: Any) -> bool:
    return all(isinstance(word, str) for word in words) and len(set(words)) == len(words)


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise InvalidInput("invalid_bundle", f"The model is not consistent: {fault}. Export it again.")
