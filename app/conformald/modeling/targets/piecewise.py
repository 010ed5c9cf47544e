"""A broken line through given knots: the shape of every warp that is learnt."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.errors import InvalidInput
from conformald.modeling.targets.base import TargetMap


@dataclass(frozen=True)
class Piecewise(TargetMap):
    """Maps `targets` to `values`, straight between them and on past both ends.

    One value is 0, and each piece is measured from its end nearer that knot. So no term is larger than the
    result, which keeps the rounding within what `TargetMap` allows.
    """

    kind = "piecewise"
    targets: tuple[float, ...]
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "targets", tuple(map(float, self.targets)))  # JSON brings lists
        object.__setattr__(self, "values", tuple(map(float, self.values)))
        if len(self.targets) == len(self.values) > 1 and 0.0 in self.values:
            with np.errstate(all="ignore"):
                slopes = self._slopes
                if np.all((np.diff(self.values) > 0) & (slopes > 0) & np.isfinite(slopes + 1 / slopes)):
                    return
        raise InvalidInput("invalid_description", "A warp's knots must rise, and one must map to 0.")

    def forward(self, target: Floats) -> Floats:
        targets, values = self._knots
        piece, anchor = self._locate(targets, target)
        with np.errstate(over="ignore"):
            rise = (target - targets[anchor]) * self._slopes[piece]
        return np.asarray(values[anchor] + rise)

    def inverse(self, mapped: Floats) -> Floats:
        targets, values = self._knots
        piece, anchor = self._locate(values, mapped)
        with np.errstate(over="ignore"):
            run = (mapped - values[anchor]) / self._slopes[piece]
        return np.asarray(targets[anchor] + run)

    def slope(self, target: Floats) -> Floats:
        return self._slopes[self._locate(self._knots[0], target)[0]]

    @cached_property
    def _knots(self) -> Floats:
        return np.array([self.targets, self.values])

    @cached_property
    def _slopes(self) -> Floats:
        return np.diff(self.values) / np.diff(self.targets)

    def _locate(self, knots: Floats, points: Floats) -> tuple[Ints, Ints]:
        """Each point's piece, and the knot to measure it from."""
        piece = np.searchsorted(knots[1:-1], points, side="right")
        return piece, piece + (piece < self.values.index(0.0))
