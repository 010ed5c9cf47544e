"""Every choice that a model makes once and then keeps."""

from dataclasses import dataclass

import numpy as np

from conformald.arrays import Ints
from conformald.modeling.features.base import FeatureMap
from conformald.modeling.features.linear import Encoding
from conformald.modeling.features.scaling import Scaling
from conformald.modeling.features.seen import ValuesSeen
from conformald.modeling.targets import TargetMap
from conformald.schemas.description import ResolvedLoss, ResolvedPenalty
from conformald.schemas.kinds import Guarantee
from conformald.schemas.model_settings import ModelSettings
from conformald.tables import Table


@dataclass(frozen=True)
class Recipe:
    """With a table, a recipe fixes the problem to solve."""

    settings: ModelSettings  # as they were asked for
    features: Ints  # indices of the table's columns
    group_column: int | None
    scaling: Scaling
    loss: ResolvedLoss
    penalty: ResolvedPenalty
    holdout_rows: Ints  # fitted, but not ranked
    guarantee: Guarantee
    target_map: TargetMap

    def inputs(self, table: Table) -> Ints:
        """The columns that a query must give. An array of all the table's columns is in the table's order."""
        inputs = self.features
        if self.group_column is not None and self.group_column not in inputs:
            inputs = np.append(inputs, self.group_column)
        return np.sort(inputs) if len(inputs) == len(table.columns) else inputs

    def feature_map(self, table: Table, seen: ValuesSeen | None = None) -> FeatureMap:
        return Encoding(
            table.columns,
            self.features,
            self.scaling,
            seen or ValuesSeen.of(table.cells, table.columns, self.features),
            centred=self.settings.fit_intercept,
            # Total variation joins neighbouring columns, so there a new category must take its own place.
            spares=self.penalty.kind != "total_variation",
        )
