"""The logarithm, for a positive target."""

from dataclasses import dataclass

import numpy as np

from conformald.arrays import Floats
from conformald.modeling.targets.base import TargetMap


@dataclass(frozen=True)
class Log(TargetMap):
    kind = "log"
    floor = 0.0

    def forward(self, target: Floats) -> Floats:
        return np.log(target)

    def inverse(self, mapped: Floats) -> Floats:
        return np.exp(mapped)

    def slope(self, target: Floats) -> Floats:
        return 1 / target
