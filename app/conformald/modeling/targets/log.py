"""The scale that a target is fitted on, and the way back from it."""

import math
import sys
from collections.abc import Sequence

import numpy as np

from conformald.arrays import Floats
from conformald.conformal import REAL_LINE, CertifiedSet, Interval
from conformald.conformal.intervals import union
from conformald.errors import InvalidInput
from conformald.schemas.kinds import TargetTransform

# Covers the error of the platform's exp and log, which is under one unit in the last place.
_ROUNDING = 4 * sys.float_info.epsilon
_LARGEST_EXPONENT = math.log(sys.float_info.max) - 1e-9


def transform(target: Floats, kind: TargetTransform, rows: Sequence[int] | None = None) -> Floats:
    """The target as it is fitted. `rows` are the numbers by which a refusal names its entries."""
    if kind == "none":
        return target
    refused = np.flatnonzero(target <= 0)
    if len(refused):
        first = int(refused[0])
        others = f", and {len(refused) - 1:,} more rows are not above 0 either" if len(refused) > 1 else ""
        row = f"row {first} (from 0, among rows with a target)" if rows is None else f"row {rows[first]}"
        raise InvalidInput(
            "target_not_positive",
            f"`target_transform: log` needs targets above 0, but {row} has {target[first]:g}{others}. "
            "Correct or remove such rows, or use `target_transform: none`.",
        )
    return np.log(target)


def log_bounds(bounds: Interval) -> Interval:
    """Bounds on the logarithm that rule out nothing which `bounds` allow."""
    if bounds.upper <= 0:
        raise InvalidInput(
            "invalid_bounds",
            "`bounds.upper` must be above 0, as a model with `target_transform: log` has positive targets.",
        )
    return _log_interval(bounds, 1)


def exp_set(found: CertifiedSet, bounds: Interval = REAL_LINE) -> CertifiedSet:
    """A set of logarithms in the target's units: the answer is rounded outward, and each claim inward."""
    lower, upper = found.searched
    return found._replace(
        prediction=math.exp(min(found.prediction, _LARGEST_EXPONENT)),
        intervals=exp_intervals(found.intervals, 1, bounds),
        inner=exp_intervals(found.inner, -1, bounds),
        searched=Interval(lower if lower == -math.inf else _exp(lower, 1), _exp(upper, -1)),
        approximate=None if found.approximate is None else exp_intervals(found.approximate, 1, bounds),
    )


def log_set(claimed: CertifiedSet) -> CertifiedSet:
    """The inverse of `exp_set`, which gives the claims the benefit of any rounding."""
    inner = (_log_interval(interval, -1) for interval in claimed.inner)
    return claimed._replace(
        prediction=_log(claimed.prediction, 0),
        intervals=_merged([_log_interval(interval, 1) for interval in claimed.intervals]),
        inner=tuple(interval for interval in inner if interval.lower <= interval.upper),
        searched=_log_interval(claimed.searched, -1),
        approximate=None
        if claimed.approximate is None
        else tuple(_log_interval(interval, 0) for interval in claimed.approximate),
    )


def _exp(value: float, direction: int) -> float:
    """exp(value), rounded up if `direction` is 1 and down if it is −1."""
    if math.isinf(value):
        return max(value, 0.0)
    if value > _LARGEST_EXPONENT:
        return math.inf if direction > 0 else math.exp(_LARGEST_EXPONENT) * (1 - _ROUNDING)
    return math.nextafter(math.exp(value) * (1 + direction * _ROUNDING), math.inf if direction > 0 else 0.0)


def _log(value: float, direction: int) -> float:
    if value <= 0:
        return -math.inf
    logarithm = math.log(value)
    return logarithm + direction * _ROUNDING * (1 + abs(logarithm)) if value < math.inf else logarithm


def _log_interval(interval: Interval, outward: int) -> Interval:
    return Interval(_log(interval.lower, -outward), _log(interval.upper, outward))


def exp_intervals(
    intervals: Sequence[Interval], outward: int, bounds: Interval = REAL_LINE
) -> tuple[Interval, ...]:
    ends = (
        Interval(max(_exp(lower, -outward), bounds.lower), min(_exp(upper, outward), bounds.upper))
        for lower, upper in intervals
    )
    return _merged(
        [interval for interval in ends if interval.lower <= interval.upper and interval.lower < math.inf]
    )


def _merged(intervals: list[Interval]) -> tuple[Interval, ...]:
    """Join the neighbours that rounding has made overlap."""
    return tuple(Interval(*span) for span in union(intervals))
