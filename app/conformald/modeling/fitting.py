"""From a table and settings to a fitted problem."""

import numpy as np

from conformald.arrays import Ints
from conformald.modeling.features.linear import Encoding
from conformald.modeling.features.scaling import Scaling
from conformald.modeling.features.seen import ValuesSeen
from conformald.modeling.features.selection import select_features, select_group
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import LARGEST, first_huge, too_large
from conformald.modeling.recipe import Recipe
from conformald.modeling.targets import TARGET_MAPS
from conformald.modeling.tuning import Sample, is_tuned, needs_spread, resolve
from conformald.modeling.tuning.holdout import holdout_rows, sampled_rows
from conformald.schemas.model_settings import ModelSettings
from conformald.tables import Table

_NO_ROWS = np.empty(0, dtype=np.int64)


def fit_table(table: Table, settings: ModelSettings, limits: ModelLimits) -> Fitted:
    """Tune, encode and fit."""
    features = select_features(table, settings.features)
    seen = ValuesSeen.of(table.cells, table.columns, features)
    _refuse_huge(table, features, seen)
    # What the categories alone will need, so that a table past the limit is refused before any tuning.
    limits.enforce_design(0, len(features) + sum(len(codes) - 1 for codes in seen.levels.values()))
    recipe = _choose(table, features, settings, limits)
    return EncodedTable.encode(table, recipe, recipe.feature_map(table, seen), limits).solved()


def _refuse_huge(table: Table, features: Ints, seen: ValuesSeen) -> None:
    if huge := first_huge(table.target):
        raise too_large(table.target_name, huge[0])
    for source in features[(seen.high > LARGEST) | (seen.low < -LARGEST)]:
        row = np.flatnonzero(np.abs(table.cells[:, source]) > LARGEST)[0]
        raise too_large(table.columns[source].name, int(row))


def enforce_groups(table: Table, column: int | None, limits: ModelLimits) -> None:
    if column is not None:
        count = len(np.unique(table.cells[:, column]))
        limits.enforce("max_groups", count, "values of `group_by`", "Group by a column of few values.")


def _choose(table: Table, features: Ints, settings: ModelSettings, limits: ModelLimits) -> Recipe:
    group_column = select_group(table, settings.group_by)
    enforce_groups(table, group_column, limits)
    target_map = TARGET_MAPS[settings.target_transform]()
    target = target_map.checked(table.target)

    learns = settings.standardize or is_tuned(settings)
    reuses_rows = learns and settings.tuning == "all"
    if reuses_rows:
        rows = sampled_rows(len(target), settings.seed)
    else:
        rows = (
            holdout_rows(target, settings.seed, needs_spread=needs_spread(settings)) if learns else _NO_ROWS
        )

    # From here on nothing looks at any other row.
    cells, centred = table.cells[rows], settings.fit_intercept
    scaling = Scaling.identity(len(features))
    if learns:
        scaling = Scaling.learn(cells, features, standardize=settings.standardize, centred=centred)
    seen = ValuesSeen.of(cells, table.columns, features)
    encoding = Encoding(table.columns, features, scaling, seen, centred=centred, spares=False)
    limits.enforce_design(len(rows), encoding.width)
    sample = Sample.of(encoding, cells, target[rows], centred)
    del cells  # a wide table's would be a large share of the memory that tuning takes
    loss, penalty = resolve(settings, sample, len(target))
    return Recipe(
        settings=settings,
        features=features,
        group_column=group_column,
        scaling=scaling,
        loss=loss,
        penalty=penalty,
        holdout_rows=_NO_ROWS if reuses_rows else np.sort(rows),
        guarantee="approximate" if reuses_rows else "finite_sample",
        target_map=target_map,
    )
