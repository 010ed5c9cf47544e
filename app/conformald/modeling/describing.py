"""A fitted model as callers see it."""

import math
from typing import Any

import numpy as np

from conformald.conformal import rank_needed
from conformald.modeling.documents import finite
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.history import USUAL_ALPHA, History
from conformald.modeling.model_notices import model_notices
from conformald.modeling.typical import typical_row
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
    "preset",
    "basis",
    "noise",
    "offset",
    "noise_column",
    "bounds",
}


def min_alpha(n_scored: int) -> float:
    """1/(n + 1), rounded up so that it works when typed back."""
    alpha = 1 / (n_scored + 1)
    while alpha < 1 and rank_needed(alpha, n_scored) == 0:
        alpha = math.nextafter(alpha, 1)
    return alpha


def summarise(fitted: Fitted, history: History, name: str, version: int) -> ModelSummary:
    problem, recipe = fitted.problem, fitted.problem.recipe
    return ModelSummary(
        **recipe.settings.model_dump(include=_ECHOED),
        name=name,
        version=version,
        **_counts(problem),
        loss=recipe.loss,
        penalty=recipe.penalty,
        gap=finite(fitted.fit.gap),
        guarantee=recipe.guarantee,
        warnings=WarningMessage.from_notices([*model_notices(fitted), *history.notices]),
        n_observed=len(history.p_values),
        recent_coverage=history.coverage(USUAL_ALPHA, recent=True),
        drift=history.drift if len(history.p_values) else None,
    )


def describe(fitted: Fitted, history: History, name: str, version: int) -> ModelDescription:
    problem = fitted.problem
    recipe, fields = problem.recipe, problem_fields(problem)
    mapped = problem.feature_map.describe(fitted.fit)
    mapped["design"] |= {
        "holdout_rows": recipe.holdout_rows.tolist(),
        "holdout_rule": recipe.holdout_rule,
        "n_first_rows": recipe.n_first_rows,
    }
    names, shares = fields["features"], problem.feature_map.importance(fitted.fit, problem.table.cells)
    return ModelDescription.model_validate(
        {
            **dict(summarise(fitted, history, name, version)),
            **mapped,
            **fields,
            "importance": {names[j]: shares[j] for j in np.argsort(-shares, kind="stable").tolist()},
            "typical_row": typical_row(problem.table, recipe.inputs(problem.table)),
            "learnt": recipe.learnt,
        }
    )


def problem_fields(problem: EncodedTable) -> dict[str, Any]:
    """What a description says that needs no fit and no history."""
    columns, recipe = problem.table.columns, problem.recipe
    return _counts(problem) | {
        "features": [columns[source].name for source in recipe.features.tolist()],
        "inputs": [
            {"name": c.name, "type": c.type, "categories": sorted(c.categories), "spelling": c.spelling}
            for c in map(columns.__getitem__, recipe.inputs(problem.table).tolist())
        ],
        "groups": _groups(problem),
    }


def _counts(problem: EncodedTable) -> dict[str, Any]:
    return {
        "target": problem.table.target_name,
        "n_rows": len(problem.table.target),
        "n_scored": problem.n_scored,
        "min_alpha": min_alpha(int(problem.group_sizes.max())),
    }


def _groups(problem: EncodedTable) -> list[dict[str, object]] | None:
    if problem.groups is None:
        return None
    return [
        {"value": label, "n_scored": size, "min_alpha": min_alpha(size)}
        for label, size in zip(problem.groups.labels, problem.group_sizes[:-1].tolist(), strict=True)
    ]
