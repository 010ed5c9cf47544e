"""From a table and settings to a fitted problem."""

from dataclasses import replace

import numpy as np

from conformald.arrays import Ints
from conformald.conformal import Interval
from conformald.modeling import learning
from conformald.modeling.features.linear import Encoding
from conformald.modeling.features.row_scaling import OwnColumns, RowScaling
from conformald.modeling.features.scaling import Scaling
from conformald.modeling.features.seen import ValuesSeen
from conformald.modeling.features.selection import select_features, select_group
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import LARGEST, first_huge, too_large
from conformald.modeling.recipe import Recipe, given_target_map, rebuilt_maps
from conformald.modeling.targets import FittedScale, TargetMap
from conformald.modeling.tuning import Sample, is_tuned, needs_spread, resolve, resolve_for_unit_noise
from conformald.modeling.tuning.holdout import MAX_TUNING_ROWS, draw_order, holdout_size
from conformald.schemas.kinds import HoldoutRule
from conformald.schemas.model_settings import ModelSettings
from conformald.tables import Table

_NO_ROWS = np.empty(0, dtype=np.int64)


def fit_table(
    table: Table, settings: ModelSettings, limits: ModelLimits, rule: HoldoutRule = "content"
) -> Fitted:
    """Tune, encode and fit."""
    features = select_features(table, settings.features)
    if settings.features is None:
        features = features[
            ~np.isin(features, [own for own in OwnColumns.of(table, settings) if own is not None])
        ]
    seen = ValuesSeen.of(table.cells, table.columns, features)
    _refuse_huge(table, features, seen)
    # What the categories alone will need, so that a table past the limit is refused before any tuning.
    if settings.basis == "linear":
        limits.enforce_design(0, len(features) + sum(len(codes) - 1 for codes in seen.levels.values()))
    recipe = _choose(table, features, settings, limits, rule)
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


def tuning_rows(table: Table, settings: ModelSettings, features: Ints, rule: HoldoutRule) -> Ints:
    """The rows that anything is chosen from, in the order drawn. There are none if nothing is."""
    chooses = (
        settings.standardize or is_tuned(settings) or (settings.has_row_widths and settings.fit_intercept)
    )
    fits_nothing = rule != "position" and not (len(features) or settings.fit_intercept)
    if not settings.is_learnt and (fits_nothing or not chooses):
        return _NO_ROWS
    target = given_target_map(settings).forward(table.target)
    order = draw_order(replace(table, target=target), settings.seed, rule, features)
    if settings.tuning == "all":
        return order[:MAX_TUNING_ROWS].copy()
    if settings.is_learnt:
        return order[: learning.holdout_size(len(order))].copy()
    return order[: holdout_size(target[order], needs_spread=needs_spread(settings))].copy()


def _choose(
    table: Table, features: Ints, asked: ModelSettings, limits: ModelLimits, rule: HoldoutRule
) -> Recipe:
    n_rows, group_column = len(table.target), select_group(table, asked.group_by)
    enforce_groups(table, group_column, limits)
    fell_back = asked.is_learnt and not learning.holdout_size(n_rows)
    settings = asked.unlearnt() if fell_back else asked
    given, own = given_target_map(settings), OwnColumns.of(table, settings)
    given.checked(table.target)
    own.read(table.cells, table.columns, given.floor)
    if settings.bounds is not None:
        FittedScale(given).fitted_bounds(Interval(*settings.bounds.ends))
    rows = tuning_rows(table, settings, features, rule)

    # From here on nothing looks at any other row.
    learnt = None
    if settings.is_learnt:
        learnt = learning.learn(
            own.holdout(table, features, rows, given.floor),
            smooth=settings.basis == "smooth",
            noise=settings.noise == "learned",
            warp=None if settings.target_transform == "auto" else given,
            n_rows=n_rows,
            seed=settings.seed,
        )
    drawn = rows if learnt else np.sort(rows)
    target_map, row_scaling = rebuilt_maps(table, settings, features, drawn, learnt, n_rows)
    scaling = chosen_scaling(table, features, settings, rows)
    if settings.basis == "smooth":
        loss, penalty = resolve_for_unit_noise(settings)
    else:
        sample = _linear_sample(table, features, settings, rows, scaling, target_map, row_scaling, limits)
        loss, penalty = resolve(settings, sample, n_rows)
    reuses_rows = settings.tuning == "all" and len(rows) > 0
    return Recipe(
        settings=settings,
        features=features,
        group_column=group_column,
        scaling=scaling,
        loss=loss,
        penalty=penalty,
        holdout_rows=_NO_ROWS if reuses_rows else drawn,
        guarantee="approximate" if reuses_rows else "finite_sample",
        target_map=target_map,
        row_scaling=row_scaling,
        learnt=learnt,
        holdout_rule=rule,
        n_first_rows=n_rows,
        fell_back=fell_back,
    )


def chosen_scaling(table: Table, features: Ints, settings: ModelSettings, rows: Ints) -> Scaling:
    """The centres, scales and fills of the linear columns, from the tuning `rows` alone."""
    if settings.basis == "smooth" or not (settings.standardize or is_tuned(settings) or len(rows)):
        return Scaling.identity(len(features))
    centred = settings.fit_intercept
    scaling = Scaling.learn(table.cells[rows], features, standardize=settings.standardize, centred=centred)
    if settings.has_row_widths and centred and not settings.standardize:
        return replace(scaling, centre=np.nan_to_num(scaling.fill))  # keeps the intercept, a column, small
    return scaling


def _linear_sample(
    table: Table,
    features: Ints,
    settings: ModelSettings,
    rows: Ints,
    scaling: Scaling,
    target_map: TargetMap,
    row_scaling: RowScaling | None,
    limits: ModelLimits,
) -> Sample:
    cells, target, centred = table.cells[rows], target_map.forward(table.target[rows]), settings.fit_intercept
    seen = ValuesSeen.of(cells, table.columns, features)
    encoding = Encoding(table.columns, features, scaling, seen, centred=centred, spares=False)
    limits.enforce_design(len(rows), encoding.width)
    if row_scaling is None:
        return Sample.of(encoding, cells, target, centred)
    _, shift, widths = row_scaling.apply(cells, table.columns, target_map)
    return Sample.of(encoding, cells, target - shift, centred, widths if settings.has_row_widths else None)
