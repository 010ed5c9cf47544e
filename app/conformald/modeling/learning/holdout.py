"""The rows that everything is learnt from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.modeling.targets import TargetMap
from conformald.tables import Column


class Names(Protocol):
    def __getitem__(self, code: int, /) -> str: ...


Labels = Sequence[Names | None]
"""For each feature, its labels by code if it is a category."""


@dataclass(frozen=True)
class _Identities:
    column: Column

    def __getitem__(self, code: int, /) -> str:
        return self.column.identity(self.column.categories[code])


def labels_of(columns: Sequence[Column], features: Ints) -> Labels:
    """Labels with their spelling taken out, since ranked rows have a say in which spelling is shown."""
    used = (columns[source] for source in features.tolist())
    return [_Identities(column) if column.type == "category" else None for column in used]


@dataclass(frozen=True)
class Holdout:
    """Rows in random order. A missing cell is NaN, and a category's cell is its code."""

    cells: Floats
    labels: Labels
    target: Floats
    offset: Floats | None = None  # the user's prediction, in the target's units
    scale: Floats | None = None  # the user's noise scale

    def left_to_fit(self, warp: TargetMap | None) -> Floats:
        """The mapped target, less the mapped offset."""
        forward = np.asarray if warp is None else warp.forward
        return forward(self.target) - (0.0 if self.offset is None else forward(self.offset))

    def typical_scale(self) -> float:
        return 1.0 if self.scale is None else float(np.exp(np.log(self.scale).mean()))

    def log_variance_ratios(self) -> Floats:
        """What the user's scale says of each row's noise, against the typical row's."""
        if self.scale is None:
            return np.zeros(len(self.target))
        return 2 * np.log(self.scale / self.typical_scale())
