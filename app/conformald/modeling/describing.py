"""A fitted model as callers see it."""

import math

from conformald.conformal import rank_needed
from conformald.modeling.documents import finite
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.model_notices import model_notices
from conformald.schemas.base import WarningMessage
from conformald.schemas.description import ModelDescription, ModelSummary

_ECHOED = {
    "dataset",
    "fit_intercept",
    "standardize",
    "score",
    "tuning",
    "seed",
    "group_by",
    "target_transform",
}


def min_alpha(n_scored: int) -> float:
    """1/(n + 1), rounded up so that it works when typed back."""
    alpha = 1 / (n_scored + 1)
    while alpha < 1 and rank_needed(alpha, n_scored) == 0:
        alpha = math.nextafter(alpha, 1)
    return alpha


def summarise(fitted: Fitted, name: str, version: int) -> ModelSummary:
    problem, recipe = fitted.problem, fitted.problem.recipe
    return ModelSummary(
        **recipe.settings.model_dump(include=_ECHOED),
        name=name,
        version=version,
        target=problem.table.target_name,
        loss=recipe.loss,
        penalty=recipe.penalty,
        n_rows=len(problem.table.target),
        n_scored=problem.n_scored,
        min_alpha=min_alpha(int(problem.group_sizes.max())),
        gap=finite(fitted.fit.gap),
        guarantee=recipe.guarantee,
        warnings=WarningMessage.from_notices(model_notices(fitted)),
    )


def describe(fitted: Fitted, name: str, version: int) -> ModelDescription:
    problem = fitted.problem
    columns, recipe = problem.table.columns, problem.recipe
    mapped = problem.feature_map.describe(fitted.fit, problem.design)
    mapped["design"]["holdout_rows"] = recipe.holdout_rows.tolist()
    return ModelDescription.model_validate(
        {
            **dict(summarise(fitted, name, version)),
            **mapped,
            "features": [columns[source].name for source in recipe.features.tolist()],
            "inputs": [
                {"name": column.name, "type": column.type, "categories": sorted(column.categories)}
                for column in map(columns.__getitem__, recipe.inputs(problem.table).tolist())
            ],
            "groups": _groups(problem),
        }
    )


def _groups(problem: EncodedTable) -> list[dict[str, object]] | None:
    if problem.groups is None:
        return None
    return [
        {"value": label, "n_scored": size, "min_alpha": min_alpha(size)}
        for label, size in zip(problem.groups.labels, problem.group_sizes[:-1].tolist(), strict=True)
    ]
