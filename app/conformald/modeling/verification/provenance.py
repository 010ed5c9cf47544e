"""Whether the holdout is the one that the seed draws, and the encoding the one that it gives."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from conformald.arrays import Ints
from conformald.modeling.fitted import EncodedTable
from conformald.modeling.fitting import chosen_scaling, tuning_rows
from conformald.modeling.tuning.holdout import ROWS_FOR_DEFAULT_ALPHA
from conformald.modeling.verification.described import first_rows, no_fit, with_tuned_strength
from conformald.schemas.description import DesignDescription
from conformald.schemas.model_settings import ModelSettings


def provenance_faults(problem: EncodedTable, design: DesignDescription) -> Iterator[str]:
    recipe = problem.recipe
    if recipe.guarantee == "approximate":  # which says that any row may have had a say
        if recipe.settings.tuning != "all" or design.holdout_rows:
            yield "The guarantee is `approximate`, which only `tuning: all`, with no holdout, gives."
        return
    is_drawn = False
    for settings, rows in _draws(problem):
        listed = rows if recipe.learnt else np.sort(rows)
        if listed.tolist() == design.holdout_rows and not (settings.tuning == "all" and len(rows)):
            is_drawn = True
            if _gives_encoding(problem, settings, rows, design):
                return
    if recipe.settings.tuning == "all":
        yield "With `tuning: all` the ranked rows had a say in this model, so it is not `finite_sample`."
    elif is_drawn:
        yield "The description's `design` is not the encoding that its holdout gives."
    else:
        yield "The description's `holdout_rows` are not those that its seed draws from these data."


def _draws(problem: EncodedTable) -> Iterator[tuple[ModelSettings, Ints]]:
    """The rows that tuning may have used. A description does not say whether its strength was given."""
    recipe, table, given = problem.recipe, problem.table, problem.recipe.settings
    for n_rows in _first_sizes(problem):
        first = first_rows(table, n_rows)
        for settings in (given, with_tuned_strength(given)):
            yield settings, tuning_rows(first, settings, recipe.features, recipe.holdout_rule)


def _first_sizes(problem: EncodedTable) -> Iterator[int]:
    """How many rows the model may have had before its observations, which version 0.1 did not record."""
    recipe, n_rows = problem.recipe, len(problem.target)
    yield recipe.n_first_rows or n_rows
    if recipe.n_first_rows is None:
        # That k draws all miss the last share s of the rows has a chance below exp(−k·s).
        rows = recipe.holdout_rows
        least = int(rows.max(initial=0)) + 1
        most = least + 40 * least // len(rows) if len(rows) else ROWS_FOR_DEFAULT_ALPHA
        yield from range(least, min(most + 1, n_rows))


def _gives_encoding(
    problem: EncodedTable, settings: ModelSettings, rows: Ints, design: DesignDescription
) -> bool:
    recipe, table = problem.recipe, problem.table
    scaling = chosen_scaling(table, recipe.features, settings, rows)
    feature_map = replace(recipe, scaling=scaling).feature_map(table, problem.feature_map.seen)
    found = feature_map.describe(no_fit(len(table.target), feature_map.width))["design"]
    # Another machine may add the rows up in another order.
    rounding = 1e-9 * np.array(found["scale"]) if settings.standardize else 0.0
    numbers = ("centre", "scale", "fill")
    stated = np.array([getattr(design, name) for name in numbers], dtype=float)
    given = np.array([found[name] for name in numbers], dtype=float)
    is_close = np.allclose(stated, given, 1e-12, rounding, equal_nan=True)
    return is_close and (found["ranged"], found["indicator"]) == (design.ranged, design.indicator)
