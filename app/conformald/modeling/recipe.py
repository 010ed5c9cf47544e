"""Every choice that a model makes once and then keeps."""

from dataclasses import dataclass

import numpy as np

from conformald.arrays import Ints
from conformald.errors import InvalidInput
from conformald.modeling.features.base import FeatureMap
from conformald.modeling.features.linear import Encoding
from conformald.modeling.features.row_scaling import OwnColumns, RowScaling
from conformald.modeling.features.scaled import ScaledMap
from conformald.modeling.features.scaling import Scaling
from conformald.modeling.features.seen import ValuesSeen
from conformald.modeling.learning import RowMaps
from conformald.modeling.targets import TARGET_MAPS, Identity, TargetMap
from conformald.schemas.description import ResolvedLoss, ResolvedPenalty
from conformald.schemas.kinds import Guarantee, HoldoutRule
from conformald.schemas.learnt import Learnt
from conformald.schemas.model_settings import ModelSettings
from conformald.tables import Table


@dataclass(frozen=True)
class Recipe:
    """With a table, a recipe fixes the problem to solve."""

    settings: ModelSettings  # as they were asked for, unless the model fell back
    features: Ints  # indices of the table's columns
    group_column: int | None
    scaling: Scaling
    loss: ResolvedLoss
    penalty: ResolvedPenalty
    holdout_rows: Ints  # fitted, but not ranked
    guarantee: Guarantee
    target_map: TargetMap
    row_scaling: RowScaling | None = None
    learnt: Learnt | None = None
    holdout_rule: HoldoutRule = "position"
    n_first_rows: int | None = None  # before any observation; unknown for a model stored with format 1
    fell_back: bool = False  # to the linear model, for want of rows to learn from

    def inputs(self, table: Table) -> Ints:
        """The columns that a query must give. An array of all the table's columns is in the table's order."""
        inputs = self.features
        for source in (self.group_column, *(self.row_scaling.own if self.row_scaling else ())):
            if source is not None and source not in inputs:
                inputs = np.append(inputs, source)
        return np.sort(inputs) if len(inputs) == len(table.columns) else inputs

    def feature_map(self, table: Table, seen: ValuesSeen | None = None) -> FeatureMap:
        linear = Encoding(
            table.columns,
            self.features,
            self.scaling,
            seen or ValuesSeen.of(table.cells, table.columns, self.features),
            centred=self.settings.fit_intercept,
            # Total variation joins neighbouring columns, so there a new category must take its own place.
            spares=self.penalty.kind != "total_variation",
        )
        if self.row_scaling is None:
            return linear
        return ScaledMap(linear, self.row_scaling, has_widths=self.settings.has_row_widths)


def rebuilt_maps(
    table: Table,
    settings: ModelSettings,
    features: Ints,
    rows: Ints,
    learnt: Learnt | None,
    n_first_rows: int,
) -> tuple[TargetMap, RowScaling | None]:
    """The maps that follow, with no search, from the holdout `rows` and what was `learnt` from them."""
    target_map, own = given_target_map(settings), OwnColumns.of(table, settings)
    own.read(table.cells, table.columns, target_map.floor)
    if learnt is None and settings.is_learnt:
        raise InvalidInput(
            "invalid_description", "A learnt model needs `learnt`. Fetch its description again."
        )
    maps = None
    if learnt is not None:
        asked = settings.basis == "smooth", settings.noise == "learned", settings.target_transform == "auto"
        if (learnt.smooth, learnt.noise is not None) != asked[:2] or (learnt.warp and not asked[2]):
            raise InvalidInput("invalid_description", "`learnt` is not what the model's settings ask for.")
        holdout = own.holdout(table, features, rows, target_map.floor)
        maps = RowMaps.build(holdout, learnt, n_first_rows, target_map)
        target_map = maps.warp or target_map
        if learnt.smooth:
            return target_map, RowScaling(own, features, maps, learnt.centre, learnt.unit)
    scaling = RowScaling(own, features, maps if settings.noise == "learned" else None)
    if settings.has_row_widths:
        return target_map, scaling.levelled(table, rows, target_map, centred=settings.fit_intercept)
    return target_map, None if own.offset is None else scaling


def given_target_map(settings: ModelSettings) -> TargetMap:
    """The map that the settings name. Under `auto`, the one that stands until a better is learnt."""
    return TARGET_MAPS.get(settings.target_transform, Identity)()
