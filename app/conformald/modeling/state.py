"""A fitted model as plain JSON and arrays, which is all that a store has to keep.

Stores outlive releases: a key may be added here, but none may change its name or meaning.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformald.arrays import Floats
from conformald.modeling.features.row_scaling import OwnColumns, RowScaling
from conformald.modeling.features.scaling import Scaling
from conformald.modeling.features.seen import ValuesSeen
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.learning import RowMaps
from conformald.modeling.recipe import Recipe
from conformald.modeling.targets import TARGET_MAPS
from conformald.optim import Solution
from conformald.schemas.description import ResolvedLoss, ResolvedPenalty
from conformald.schemas.learnt import Learnt
from conformald.schemas.model_settings import ModelSettings
from conformald.tables.table import Table, pack_columns, pack_spelling, unpack_columns, unpack_spelling

_PLAIN = ("holdout_rule", "n_first_rows", "fell_back")
_MAPS = "maps."
_BY_ROW = frozenset({"cells", "target", "design", "fitted_target", "history"})
_CHANGING = _BY_ROW | {"extent", "fit", "dual"}


@dataclass(frozen=True, slots=True)
class ModelState:
    """`cells` and `target` are the table's own arrays. `design` is there only if it is not `cells`."""

    meta: dict[str, Any]
    arrays: dict[str, NDArray[Any]]
    grown: frozenset[str] = frozenset()  # the arrays that are those of the state before, with rows added

    @property
    def history(self) -> Floats:
        """The upper p-value of each observation."""
        return np.asarray(self.arrays.get("history", np.empty(0)))


def pack(fitted: Fitted) -> ModelState:
    problem, fit = fitted.problem, fitted.fit
    table, recipe, seen = problem.table, problem.recipe, problem.feature_map.seen
    scaling = recipe.scaling
    meta = {
        "settings": recipe.settings.model_dump(),
        "loss": recipe.loss.model_dump(),
        "penalty": recipe.penalty.model_dump(),
        "guarantee": recipe.guarantee,
        "group_column": recipe.group_column,
        "target_name": table.target_name,
        "target_spelling": pack_spelling(table.target_spelling),
        "columns": pack_columns(table.columns),
        "target_map": {"kind": recipe.target_map.kind, **asdict(recipe.target_map)},
        "learnt": recipe.learnt and recipe.learnt.model_dump(),
        **{name: getattr(recipe, name) for name in _PLAIN},
        "levels": [[feature, sorted(codes)] for feature, codes in seen.levels.items()],
    }
    arrays: dict[str, NDArray[Any]] = {
        "cells": table.cells,
        "target": table.target,
        "features": recipe.features,
        "holdout_rows": recipe.holdout_rows,
        # One row for each field, as floats, which keeps a model to a few files.
        "scaling": np.array(
            [
                scaling.centre,
                scaling.scale,
                scaling.fill,
                scaling.ranged,
                scaling.marked,
                scaling.marked_on_demand,
            ]
        ),
        "extent": np.array([seen.low, seen.high, seen.has_missing]),
        "fit": np.concatenate([[fit.gap, fit.intercept], fit.coef]),
        "dual": fit.dual,
    }
    if not problem.feature_map.is_identity:
        arrays["design"] = problem.design
    if rows := recipe.row_scaling:
        arrays["fitted_target"] = problem.target
        meta["row_scaling"] = [list(rows.own), rows.centre, rows.unit, rows.typical_width]
        if rows.maps:
            meta["maps"] = rows.maps.meta()
            arrays |= {_MAPS + name: array for name, array in rows.maps.arrays().items()}
    return ModelState(meta, arrays)


def extended(before: ModelState, fitted: Fitted, history: Floats, *, reencoded: bool) -> ModelState:
    """The state after observations, which shares what it can with the one before."""
    after = pack(fitted)
    arrays = {
        name: array if name in _CHANGING else before.arrays[name] for name, array in after.arrays.items()
    }
    arrays["history"] = history
    if not fitted.problem.objective.loss.rough:  # the residuals give it back
        del arrays["dual"]
    grown = _BY_ROW.intersection(arrays, before.arrays) - ({"design"} if reencoded else set())
    return ModelState(after.meta, arrays, grown)


def unpack(state: ModelState) -> Fitted:
    meta, arrays, (table, recipe) = state.meta, _plain(state), unpack_choices(state)
    recipe = replace(recipe, row_scaling=_row_scaling(meta, arrays))
    low, high, has_missing = arrays["extent"]
    seen = ValuesSeen(
        low, high, has_missing > 0, {feature: frozenset(codes) for feature, codes in meta["levels"]}
    )
    design = arrays.get("design", table.cells)
    target = arrays["fitted_target"] if recipe.row_scaling else recipe.target_map.forward(table.target)
    problem = EncodedTable(table, recipe, recipe.feature_map(table, seen), design, target)
    return Fitted(problem, unpack_fit(state))


def unpack_fit(state: ModelState) -> Solution:
    fit, dual = np.array(state.arrays["fit"]), np.array(state.arrays.get("dual", ()), dtype=float)
    return Solution(fit[2:], float(fit[1]), dual, float(fit[0]))


def unpack_choices(state: ModelState) -> tuple[Table, Recipe]:
    """The rows and the recipe, but for its `row_scaling`."""
    meta, arrays = state.meta, _plain(state)
    table = Table(unpack_columns(meta["columns"]), arrays["cells"], meta["target_name"], arrays["target"])
    table = replace(table, target_spelling=unpack_spelling(meta.get("target_spelling")))
    centre, scale, fill, ranged, marked, marked_on_demand = arrays["scaling"]
    target_map = dict(meta.get("target_map") or {"kind": meta["settings"]["target_transform"]})
    recipe = Recipe(
        settings=ModelSettings.model_validate(meta["settings"]),
        features=arrays["features"],
        group_column=meta["group_column"],
        scaling=Scaling(centre, scale, fill, ranged > 0, marked > 0, marked_on_demand > 0),
        loss=ResolvedLoss.model_validate(meta["loss"]),
        penalty=ResolvedPenalty.model_validate(meta["penalty"]),
        holdout_rows=arrays["holdout_rows"],
        guarantee=meta["guarantee"],
        target_map=TARGET_MAPS[target_map.pop("kind")](**target_map),
        learnt=meta.get("learnt") and Learnt.model_validate(meta["learnt"]),
        **{name: meta[name] for name in _PLAIN if name in meta},
    )
    return table, recipe


def _plain(state: ModelState) -> dict[str, NDArray[Any]]:
    """Plain views, because every operation on a memmap pays for the subclass."""
    return {name: np.asarray(array) for name, array in state.arrays.items()}


def _row_scaling(meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> RowScaling | None:
    if "row_scaling" not in meta:
        return None
    own, *levels = meta["row_scaling"]
    parts = {name.removeprefix(_MAPS): array for name, array in arrays.items()}
    maps = RowMaps.restore(meta["maps"], parts) if "maps" in meta else None
    return RowScaling(OwnColumns(*own), arrays["features"], maps, *levels)
