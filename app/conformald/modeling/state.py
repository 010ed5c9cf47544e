"""A fitted model as plain JSON and arrays, which is all that a store has to keep.

Stores outlive releases: a key may be added here, but none may change its name or meaning.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformald.modeling.features.scaling import Scaling
from conformald.modeling.features.seen import ValuesSeen
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.recipe import Recipe
from conformald.modeling.targets import TARGET_MAPS
from conformald.optim import Solution
from conformald.schemas.description import ResolvedLoss, ResolvedPenalty
from conformald.schemas.model_settings import ModelSettings
from conformald.tables.table import Table, pack_columns, unpack_columns


@dataclass(frozen=True, slots=True)
class ModelState:
    """`cells` and `target` are the table's own arrays. `design` is there only if it is not `cells`."""

    meta: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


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
        "columns": pack_columns(table.columns),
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
    return ModelState(meta, arrays)


def unpack(state: ModelState) -> Fitted:
    # Plain views, because every operation on a memmap pays for the subclass.
    meta, arrays = state.meta, {name: np.asarray(array) for name, array in state.arrays.items()}
    table = Table(unpack_columns(meta["columns"]), arrays["cells"], meta["target_name"], arrays["target"])
    centre, scale, fill, ranged, marked, marked_on_demand = arrays["scaling"]
    recipe = Recipe(
        settings=ModelSettings.model_validate(meta["settings"]),
        features=arrays["features"],
        group_column=meta["group_column"],
        scaling=Scaling(centre, scale, fill, ranged > 0, marked > 0, marked_on_demand > 0),
        loss=ResolvedLoss.model_validate(meta["loss"]),
        penalty=ResolvedPenalty.model_validate(meta["penalty"]),
        holdout_rows=arrays["holdout_rows"],
        guarantee=meta["guarantee"],
        target_map=TARGET_MAPS[meta["settings"]["target_transform"]](),
    )
    low, high, has_missing = arrays["extent"]
    seen = ValuesSeen(
        low, high, has_missing > 0, {feature: frozenset(codes) for feature, codes in meta["levels"]}
    )
    design, target = arrays.get("design", table.cells), recipe.target_map.forward(table.target)
    problem = EncodedTable(table, recipe, recipe.feature_map(table, seen), design, target)
    gap, intercept = arrays["fit"][:2].tolist()
    return Fitted(problem, Solution(np.array(arrays["fit"][2:]), intercept, np.array(arrays["dual"]), gap))
