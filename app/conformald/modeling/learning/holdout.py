"""The rows that everything is learnt from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformald.arrays import Floats
from conformald.modeling.targets import TargetMap

Labels = Sequence[Sequence[str] | None]
"""For each feature, its labels by code if it is a category."""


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
