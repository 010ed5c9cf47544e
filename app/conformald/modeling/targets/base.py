"""An increasing map of the target, which is what the model fits."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from conformald.arrays import Floats
from conformald.errors import InvalidInput

ROUNDING = 16 * sys.float_info.epsilon


@dataclass(frozen=True)
class TargetMap(ABC):
    """A subclass's fields are its whole state, and are plain numbers.

    `forward` and `inverse` must each err by no more than moving t by ROUNDING·(1 + |t|)/2 and y by
    ROUNDING·|y|/2 would, and must take ±∞.
    """

    kind: ClassVar[str]
    floor: ClassVar[float] = -math.inf  # every target lies above it
    is_identity: ClassVar[bool] = False

    @abstractmethod
    def forward(self, target: Floats) -> Floats: ...

    @abstractmethod
    def inverse(self, mapped: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, target: Floats) -> Floats: ...

    def checked(self, target: Floats, rows: Sequence[int] | None = None, what: str = "targets") -> Floats:
        """`forward`, or a refusal that names an entry by its number in `rows`."""
        refused = np.flatnonzero(target <= self.floor)
        if len(refused):
            first, above = int(refused[0]), f"above {self.floor:g}"
            others = (
                f", and {len(refused) - 1:,} more rows are not {above} either" if refused[1:].size else ""
            )
            row = f"row {first} (from 0, among rows with a target)" if rows is None else f"row {rows[first]}"
            raise InvalidInput(
                "target_not_positive",
                f"`target_transform: {self.kind}` needs {what} {above}, but {row} has {target[first]:g}"
                f"{others}. Correct or remove such rows, or use `target_transform: none`.",
            )
        return self.forward(target)

    def rounded_forward(self, target: Floats, direction: int) -> Floats:
        """Rounded up if `direction` is 1, and down if it is −1."""
        mapped = self.forward(np.maximum(nudged(target, direction, np.abs(target)), self.floor))
        return nudged(mapped, direction, 1 + np.abs(mapped))

    def rounded_inverse(self, mapped: Floats, direction: int) -> Floats:
        """An overflow is infinite only if that is the way to round."""
        target = self.inverse(nudged(mapped, direction, 1 + np.abs(mapped)))
        overflowed = np.isfinite(mapped) & np.isinf(target) & (np.sign(target) != direction)
        target = np.where(overflowed, np.nan_to_num(target), target)
        moved = nudged(target, direction, np.abs(target) + sys.float_info.min)
        return np.where(np.isinf(mapped), target, np.maximum(moved, self.floor))


@dataclass(frozen=True)
class Identity(TargetMap):
    kind = "none"
    is_identity = True

    def forward(self, target: Floats) -> Floats:
        return target

    def inverse(self, mapped: Floats) -> Floats:
        return mapped

    def slope(self, target: Floats) -> Floats:
        return np.ones(len(target))

    def rounded_forward(self, target: Floats, direction: int) -> Floats:
        return target

    def rounded_inverse(self, mapped: Floats, direction: int) -> Floats:
        return mapped


def nudged(values: Floats, direction: int, size: Floats) -> Floats:
    """Finite values, moved past the rounding of terms as large as `size`."""
    return np.where(np.isfinite(values), values + direction * ROUNDING * size, values)
