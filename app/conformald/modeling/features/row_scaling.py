"""A shift and a width for each row, from the user's own columns and from what was learnt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.errors import InvalidInput
from conformald.modeling.learning import Holdout, RowMaps, labels_of
from conformald.modeling.magnitudes import LARGEST
from conformald.modeling.targets import TargetMap
from conformald.schemas.model_settings import ModelSettings
from conformald.tables import Column, Table, find_column
from conformald.tables.words import quote


class OwnColumns(NamedTuple):
    """Where a table has the user's `offset` and `noise_column`."""

    offset: int | None
    noise: int | None

    @classmethod
    def of(cls, table: Table, settings: ModelSettings) -> Self:
        offset = _number_column(table, settings.offset, "offset")
        return cls(offset, _number_column(table, settings.noise_column, "noise_column"))

    def read(
        self, cells: Floats, columns: Sequence[Column], floor: float, first_row: int = 0
    ) -> tuple[Floats | None, Floats | None]:
        """The offsets, which lie above `floor`, and the scales."""

        def values(source: int | None, setting: str, least: float) -> Floats | None:
            if source is None:
                return None
            found = cells[:, source]
            if len(refused := np.flatnonzero(~((found > least) & (found <= LARGEST)))):
                value = found[refused[0]]
                raise InvalidInput(
                    f"invalid_{setting}",
                    f"Row {first_row + refused[0]} has {'no value' if np.isnan(value) else f'{value:g}'} for "
                    f"{quote(columns[source].name)}, the model's `{setting}`. Every row needs a number "
                    f"above {least:g} and at most {LARGEST:g}.",
                )
            return found

        offsets = values(self.offset, "offset", max(floor, -LARGEST))
        return offsets, values(self.noise, "noise_column", 1 / LARGEST)

    def holdout(self, table: Table, features: Ints, rows: Ints, floor: float) -> Holdout:
        cells = table.cells[rows]
        own = self.read(cells, table.columns, floor)
        return Holdout(
            cells.take(features, axis=1), labels_of(table.columns, features), table.target[rows], *own
        )


class ScaledRows(NamedTuple):
    """A row is fitted as its columns/width, with the target (t(y) − shift)/(width·unit)."""

    basis: Floats | None  # the columns, if they are learnt
    shift: Floats
    width: Floats


@dataclass(frozen=True)
class RowScaling:
    """One fixed function of a row. Only the holdout has a say in it."""

    own: OwnColumns
    features: Ints
    maps: RowMaps | None
    centre: float = 0.0
    unit: float = 1.0
    typical_width: float = 1.0

    def apply(
        self, cells: Floats, columns: Sequence[Column], target_map: TargetMap, first_row: int = 0
    ) -> ScaledRows:
        offsets, scales = self.own.read(cells, columns, target_map.floor, first_row)
        basis, shift, width = (
            None,
            np.full(len(cells), self.centre),
            np.full(len(cells), 1 / self.typical_width),
        )
        if self.maps is not None:
            is_all = np.array_equal(self.features, np.arange(cells.shape[1]))
            used = cells if is_all else cells.take(self.features, axis=1)
            basis, sigma, predicted = self.maps.apply(used, labels_of(columns, self.features))
            shift, width = shift + self.unit * predicted, width * sigma
        if offsets is not None:
            shift += target_map.forward(offsets)
        return ScaledRows(basis, shift, width if scales is None else width * scales)

    def levelled(self, table: Table, rows: Ints, target_map: TargetMap, *, centred: bool) -> Self:
        """For linear columns: widths near 1 on the holdout `rows`, and targets near 0 if `centred`."""
        if not len(rows):
            return self
        _, shift, width = self.apply(table.cells[rows], table.columns, target_map)
        typical = float(np.exp(np.log(width).mean()))
        left = target_map.forward(table.target[rows]) - shift
        centre = float(np.average(left, weights=(width.min() / width) ** 2)) if centred else 0.0
        return replace(self, centre=centre, typical_width=typical)


def _number_column(table: Table, name: str | None, setting: str) -> int | None:
    if name is None:
        return None
    if name == table.target_name:
        raise InvalidInput("unusable_column", f"`{setting}` names the target, which a query does not know.")
    index = find_column([column.name for column in table.columns], name, f"`{setting}` column")
    if (kind := table.columns[index].type) != "number":
        message = f"`{setting}` names {quote(name)}, which was read as a {kind}. Name a column of numbers."
        raise InvalidInput("unusable_column", message)
    return index
