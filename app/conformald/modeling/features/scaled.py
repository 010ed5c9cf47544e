"""The feature map of a model whose rows have shifts or widths of their own."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from conformald.arrays import Bools, Floats
from conformald.errors import InvalidInput
from conformald.modeling.features.base import MappedRows
from conformald.modeling.features.linear import Encoding
from conformald.modeling.features.row_scaling import RowScaling
from conformald.modeling.magnitudes import first_huge
from conformald.modeling.targets import FittedScale, TargetMap
from conformald.optim import Solution
from conformald.tables import Column

# Rows of unlike widths have no constant in common, so the intercept becomes a column. This large, it is as
# good as unpenalised.
_CONSTANT = 100.0


class ScaledMap:
    """The learnt basis if there is one, or else the linear columns, each row over its width."""

    is_identity = False

    def __init__(self, linear: Encoding, scaling: RowScaling, *, has_widths: bool) -> None:
        self._linear, self._scaling, self._has_widths = linear, scaling, has_widths
        self._basis = scaling.maps if scaling.maps is not None and scaling.maps.smooth else None
        self._has_constant = has_widths and linear.has_intercept and self._basis is None
        self.features, self.seen, self.starts = linear.features, linear.seen, linear.starts
        self.has_intercept = linear.has_intercept and not has_widths
        self.width = self._basis.width if self._basis else linear.width + self._has_constant

    @property
    def layout(self) -> Hashable:
        return None if self._basis else self._linear.layout

    def apply(
        self, cells: Floats, columns: Sequence[Column], target_map: TargetMap, first_row: int = 0
    ) -> MappedRows:
        design, shift, width = self._scaling.apply(cells, columns, target_map, first_row)
        if design is None:
            design = self._linear.apply(cells, columns, target_map, first_row).design
        if self._has_constant:
            design = np.column_stack([design, np.full(len(design), _CONSTANT)])
        design /= width[:, None]
        if huge := first_huge(design):
            raise InvalidInput(
                "value_too_large",
                f"Row {first_row + huge[0]} has values too large to compute with, once divided by its noise "
                "scale. Check that scale, or use larger units.",
            )
        return MappedRows(design, FittedScale(target_map, shift, width * self._scaling.unit))

    def changed_by(self, cells: Floats) -> Bools:
        return np.zeros(len(cells), dtype=bool) if self._basis else self._linear.changed_by(cells)

    def including(self, cells: Floats, columns: Sequence[Column]) -> "ScaledMap":
        return ScaledMap(self._linear.including(cells, columns), self._scaling, has_widths=self._has_widths)

    def column_names(self) -> list[str]:
        if self._basis:
            return self._basis.column_names([self._linear.columns[source].name for source in self.features])
        return self._linear.column_names() + ["(intercept)"] * self._has_constant

    def describe(self, fit: Solution) -> dict[str, Any]:
        linear = self._linear
        coef = np.zeros(linear.width) if self._basis else fit.coef[: linear.width]
        intercept = self._scaling.centre + (_CONSTANT * fit.coef[-1] if self._has_constant else fit.intercept)
        described = linear.describe(Solution(coef, intercept, fit.dual, fit.gap))
        described["design"]["columns"] = self.column_names()
        return described | ({"coef": {}} if self._basis else {})

    def importance(self, fit: Solution, cells: Floats) -> Floats:
        return self._basis.importance() if self._basis else self._linear.importance(fit, cells)
