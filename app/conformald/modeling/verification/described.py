"""The problem that a description names, rebuilt from the data, and what the description gets wrong."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import to_jsonable_python

from conformald.errors import InvalidInput
from conformald.modeling.describing import problem_fields
from conformald.modeling.features.scaling import Scaling
from conformald.modeling.features.selection import select_features, select_group
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.fitting import tuning_rows
from conformald.modeling.recipe import Recipe, rebuilt_maps
from conformald.modeling.tuning import is_resolved
from conformald.optim import Solution
from conformald.schemas.description import ModelDescription
from conformald.schemas.model_settings import ModelSettings
from conformald.tables import Table


def mismatches(table: Table, description: ModelDescription) -> Iterator[str]:
    """What keeps the problem from being rebuilt at all."""
    design, n_rows = description.design, len(table.target)
    if n_rows != description.n_rows:
        yield f"The data have {n_rows:,} rows with a target, but the model has {description.n_rows:,}."
    first, holdout = n_rows if design.n_first_rows is None else design.n_first_rows, design.holdout_rows
    if (
        not 0 < first <= n_rows
        or len(set(holdout)) < len(holdout)
        or not all(0 <= r < first for r in holdout)
    ):
        yield "The description's `holdout_rows` are not distinct rows among its first ones."
    lists = (design.centre, design.scale, design.fill, design.ranged, design.indicator)
    if any(len(values) != len(description.features) for values in lists):
        yield "The description's `design` does not have one entry for each feature."
    types = {column.name: column.type for column in table.columns}
    for given in description.inputs:
        if types.get(given.name) != given.type:
            yield f"The model has the {given.type} column {given.name!r}, which the data lack as such."


def described_recipe(table: Table, description: ModelDescription) -> Recipe:
    design, settings = description.design, _settings(description)
    features, rows = (
        select_features(table, description.features),
        np.array(design.holdout_rows, dtype=np.int64),
    )
    if not is_resolved(description.loss, description.penalty, features):
        raise _not_a_model("its loss or penalty lacks a parameter")
    n_first_rows = design.n_first_rows or description.n_rows
    tuning = rows
    if description.guarantee == "approximate" and settings.has_row_widths:  # the rows are not listed
        first = first_rows(table, n_first_rows)
        tuning = np.sort(tuning_rows(first, with_tuned_strength(settings), features, design.holdout_rule))
    target_map, row_scaling = rebuilt_maps(
        table, settings, features, tuning, description.learnt, n_first_rows
    )
    target_map.checked(table.target)
    return Recipe(
        settings=settings,
        features=features,
        group_column=select_group(table, description.group_by),
        scaling=Scaling(
            centre=np.array(design.centre, dtype=float),
            scale=np.array(design.scale, dtype=float),
            fill=np.array(design.fill, dtype=float),
            ranged=np.array(design.ranged, dtype=bool),
            marked=np.array([marked is True for marked in design.indicator], dtype=bool),
            marked_on_demand=np.array([marked is None for marked in design.indicator], dtype=bool),
        ),
        loss=description.loss,
        penalty=description.penalty,
        holdout_rows=rows,
        guarantee=description.guarantee,
        target_map=target_map,
        row_scaling=row_scaling,
        learnt=description.learnt,
        holdout_rule=design.holdout_rule,
        n_first_rows=design.n_first_rows,
    )


def first_rows(table: Table, n_rows: int) -> Table:
    return replace(table, cells=table.cells[:n_rows], target=table.target[:n_rows])


def with_tuned_strength(settings: ModelSettings) -> ModelSettings:
    return settings.model_copy(update={"penalty": settings.penalty.model_copy(update={"strength": None})})


def _settings(description: ModelDescription) -> ModelSettings:
    fields = description.model_dump(include=set(ModelSettings.model_fields) - {"preset"})
    fields["penalty"]["weights"] = description.penalty.weights or None  # a model may have no features
    try:
        return ModelSettings.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise _not_a_model(f"`{'.'.join(map(str, first['loc']))}`: {first['msg']}") from None


def _not_a_model(reason: str) -> InvalidInput:
    return InvalidInput(
        "invalid_description", f"The description is not of a fitted model ({reason}). Fetch it again."
    )


def no_fit(n_rows: int, width: int) -> Solution:
    """Zeros, where a fit is asked for. The audit takes the true one from the witness."""
    return Solution(np.zeros(width), 0.0, np.zeros(n_rows), math.inf)


def unsolved(problem: EncodedTable) -> Fitted:
    return Fitted(problem, no_fit(*problem.design.shape))


def misstatements(problem: EncodedTable, description: ModelDescription) -> Iterator[str]:
    """Fields that follow from the data and the other fields, and say something else."""
    if problem.feature_map.column_names() != description.design.columns:
        yield "The data have other categories or missing cells than the model was fitted on."
        return
    for name, found in to_jsonable_python(problem_fields(problem)).items():
        if not _states(description.model_dump(mode="json", include={name})[name], found):
            yield f"The description's `{name}` does not agree with the data and its other fields."


def _states(stated: Any, found: Any) -> bool:
    """An older version's description may lack what a newer one adds."""
    if isinstance(found, list) and isinstance(stated, list):
        return len(stated) == len(found) and all(map(_states, stated, found))
    if isinstance(found, dict) and isinstance(stated, dict):
        return all(_states(stated.get(name), value) for name, value in found.items())
    return bool(stated == found)
