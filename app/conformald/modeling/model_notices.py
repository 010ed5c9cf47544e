"""What a user should know about a model before asking it anything."""

from collections.abc import Iterator

import numpy as np

from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.tuning.holdout import ROWS_FOR_DEFAULT_ALPHA
from conformald.notices import Notice
from conformald.tables.words import quoted


def model_notices(fitted: Fitted) -> list[Notice]:
    problem = fitted.problem
    return [*_about_columns(problem), *_about_rows(problem), *_about_tuning(problem), *proof_notices(fitted)]


def proof_notices(fitted: Fitted) -> Iterator[Notice]:
    if not fitted.engine.proven:
        recipe = fitted.problem.recipe
        remedy = "set `penalty.l2` above 0"
        if recipe.penalty.l2 is None:
            remedy = "use `elastic_net` with an `l1_ratio` below 1"
        yield Notice(
            "unproven",
            f"The {recipe.loss.kind} loss with this penalty may have several best fits, so its sets carry no "
            f"proof and its p-value bounds say nothing. For a proof, {remedy}, or use the logcosh loss.",
        )


def _about_columns(problem: EncodedTable) -> Iterator[Notice]:
    columns, recipe = problem.table.columns, problem.recipe
    used = {*recipe.features.tolist(), *(recipe.row_scaling.own if recipe.row_scaling else ())} - {None}
    if recipe.settings.features is None and len(used) < len(columns):
        names = [column.name for index, column in enumerate(columns) if index not in used]
        yield Notice(
            "columns_left_out",
            f"Left out as identifiers, free text or otherwise of no use: {quoted(names)}. "
            "The dataset's description says why. Use `features` to choose the columns yourself.",
        )
    if not used:
        yield Notice("no_features", "No column is used, so every row gets the same set. Add usable columns.")
    names = [columns[source].name for source in recipe.features[problem.feature_map.seen.has_missing]]
    if names:
        yield Notice(
            "missing_values",
            f"Some cells are missing in {quoted(names)}. Their rows are kept, and the guarantee holds. "
            "Filling them in may shorten the sets.",
        )


def _about_rows(problem: EncodedTable) -> Iterator[Notice]:
    remedy = "Add rows or use a larger alpha"
    if len(problem.recipe.holdout_rows) and problem.recipe.learnt is None:
        remedy += ", or rank every row with `tuning: all`, whose guarantee is approximate"
    needed = f"an alpha of 0.1 needs {ROWS_FOR_DEFAULT_ALPHA}"
    if problem.n_scored < ROWS_FOR_DEFAULT_ALPHA:
        yield Notice(
            "few_rows",
            f"Only {problem.n_scored} rows are ranked and {needed}, so sets at that level are the whole "
            f"line. {remedy}.",
        )
    elif problem.groups is not None:
        labels = problem.groups.labels
        small = np.flatnonzero(problem.group_sizes[:-1] < ROWS_FOR_DEFAULT_ALPHA)
        if names := [labels[group] or "(missing)" for group in small]:
            yield Notice(
                "small_groups",
                f"Too few rows are ranked in the groups {quoted(names)}: {needed}, so their sets at that "
                f"level are the whole line. Merge small groups. {remedy}.",
            )


def _about_tuning(problem: EncodedTable) -> Iterator[Notice]:
    recipe = problem.recipe
    if recipe.fell_back:
        yield Notice(
            "too_few_rows_to_learn",
            f"{recipe.n_first_rows} rows are too few to learn curves, widths or a map of the target from, so "
            "this is the linear model. The guarantee holds. Add rows, and fit again.",
        )
    if recipe.guarantee == "approximate":
        yield Notice(
            "approximate_guarantee",
            "With `tuning: all` the ranked rows also tuned the model, so coverage can fall a little short of "
            "1 − alpha. Use `tuning: holdout` for the exact guarantee.",
        )
    asked = recipe.settings.penalty.l1_ratio
    if asked is not None and asked != recipe.penalty.l1_ratio:
        yield Notice(
            "l1_ratio_adapted",
            f"`l1_ratio` {asked:g} was applied as if the target had a spread of 1, so that its units do not "
            f"matter; in those units it is {recipe.penalty.l1_ratio:.6g}. To keep it, give `strength` too.",
        )
