"""Between the targets of some rows and the numbers that the engine sees."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal import REAL_LINE, CertifiedSet, Interval
from conformald.conformal.intervals import clip, union
from conformald.errors import InvalidInput
from conformald.modeling.targets.base import TargetMap, nudged


class FittedScale(NamedTuple):
    """A target y is fitted as (t(y) − shift) / unit, where each row may have a shift and a unit of its own.

    Arrays have the rows on their last axis. `direction` rounds up if it is 1, and down if it is −1.
    """

    map: TargetMap
    shift: Floats | None = None
    unit: Floats | None = None  # None exactly when `shift` is

    @property
    def is_identity(self) -> bool:
        return self.map.is_identity and self.shift is None

    def rows(self, index: Ints | slice) -> "FittedScale":
        if self.shift is None or self.unit is None:
            return self
        return FittedScale(self.map, self.shift[index], self.unit[index])

    def fitted(self, target: Floats, direction: int = 0) -> Floats:
        with np.errstate(all="ignore"):
            mapped = self.map.rounded_forward(target, direction)
            if self.shift is None or self.unit is None:
                return mapped
            return nudged(mapped - self.shift, direction, np.abs(mapped) + np.abs(self.shift)) / self.unit

    def targets(self, fitted: Floats, direction: int = 0) -> Floats:
        with np.errstate(all="ignore"):
            if self.shift is not None and self.unit is not None:
                moved = fitted * self.unit
                fitted = nudged(self.shift + moved, direction, np.abs(moved) + np.abs(self.shift))
            return self.map.rounded_inverse(fitted, direction)

    # What follows is for the scale of one row.

    def fitted_bounds(self, bounds: Interval) -> Interval:
        """Bounds that rule out nothing which `bounds` allow."""
        if bounds.upper <= self.map.floor:
            raise InvalidInput(
                "invalid_bounds",
                f"`bounds.upper` must be above {self.map.floor:g}, as all targets of a model with "
                f"`target_transform: {self.map.kind}` are.",
            )
        return self.fitted_intervals([bounds], 1)[0]

    def fitted_intervals(self, intervals: Sequence[Interval], outward: int) -> tuple[Interval, ...]:
        lower, upper = np.array(intervals, dtype=float).reshape(-1, 2).T
        return _tidy(self.fitted(lower, -outward), self.fitted(upper, outward), REAL_LINE)

    def target_intervals(
        self, intervals: Sequence[Interval], outward: int, bounds: Interval = REAL_LINE
    ) -> tuple[Interval, ...]:
        lower, upper = np.array(intervals, dtype=float).reshape(-1, 2).T
        return _tidy(self.targets(lower, -outward), self.targets(upper, outward), bounds)

    def target_set(self, found: CertifiedSet, bounds: Interval = REAL_LINE) -> CertifiedSet:
        """The set in the target's units: the answer is rounded outward, and each claim inward."""
        if self.is_identity:
            return found
        lower, upper = (np.array([end]) for end in found.searched)
        approximate = found.approximate
        return found._replace(
            prediction=self.targets(np.array([found.prediction])).item(),
            intervals=self.target_intervals(found.intervals, 1, bounds),
            inner=self.target_intervals(found.inner, -1, bounds),
            searched=Interval(
                -math.inf if lower == -math.inf else self.targets(lower, 1).item(),
                self.targets(upper, -1).item(),
            ),
            approximate=None if approximate is None else self.target_intervals(approximate, 1, bounds),
        )

    def fitted_set(self, claimed: CertifiedSet) -> CertifiedSet:
        """The inverse of `target_set`, which gives the claims the benefit of any rounding."""
        if self.is_identity:
            return claimed
        lower, upper = (np.array([end]) for end in claimed.searched)
        approximate = claimed.approximate
        return claimed._replace(
            prediction=self.fitted(np.array([claimed.prediction])).item(),
            intervals=self.fitted_intervals(claimed.intervals, 1),
            inner=self.fitted_intervals(claimed.inner, -1),
            searched=Interval(self.fitted(lower, 1).item(), self.fitted(upper, -1).item()),
            approximate=None if approximate is None else self.fitted_intervals(approximate, 0),
        )


def _tidy(lower: Floats, upper: Floats, bounds: Interval) -> tuple[Interval, ...]:
    """Drop what rounding has emptied, and join what it has made overlap."""
    spans = zip(lower.tolist(), upper.tolist(), strict=True)
    kept = union((low, high) for low, high in spans if low <= high and low < math.inf)
    return tuple(Interval(*span) for span in clip(kept, *bounds))
