"""What is asked of the engine and what it answers. Infinite ends are `math.inf`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from conformald.arrays import Floats
from conformald.notices import Notice
from conformald.schemas.kinds import Detail, Encloses, Method, Side, Verdict


class Interval(NamedTuple):
    lower: float
    upper: float


REAL_LINE = Interval(-math.inf, math.inf)


@dataclass(frozen=True, slots=True)
class SetOptions:
    epsilon: float | None = None
    method: Method = "adaptive"
    side: Side = "both"
    bounds: Interval = REAL_LINE
    detail: Detail = "summary"
    slack_share: float = 1e-3  # without an epsilon, refine until slack is under this share of the length
    max_solves: int = 600  # budget of `adaptive`; the set is valid wherever it stops
    max_knots: int = 20_000  # `grid` refuses an epsilon that needs more


@dataclass(frozen=True, slots=True)
class PathKnot:
    """A solved candidate. The last three fields are filled for `detail="witness"`."""

    z: float
    gap: float
    coef: Floats | None = None
    intercept: float | None = None
    dual: Floats | None = None


@dataclass(frozen=True, slots=True)
class PathSegment:
    """A stretch of candidates with one verdict. `gap_bound` is infinite in a tail that no gap covers."""

    lower: float
    upper: float
    gap_bound: float
    verdict: Verdict


@dataclass(frozen=True, slots=True)
class Path:
    knots: tuple[PathKnot, ...]
    segments: tuple[PathSegment, ...]


class CertifiedSet(NamedTuple):
    """A conformal set with its certificate: inner ⊆ exact set ⊆ intervals, within `searched`."""

    alpha: float
    prediction: float
    intervals: tuple[Interval, ...]
    inner: tuple[Interval, ...]
    searched: Interval
    encloses: Encloses
    epsilon: float
    max_gap: float
    solves: int
    approximate: tuple[Interval, ...] | None = None
    path: Path | None = None
    notices: tuple[Notice, ...] = ()


class PValue(NamedTuple):
    """Bounds on the conformal p-value of the candidate `z`."""

    z: float
    lower: float
    upper: float


def plain_set(
    alpha: float, numbers: list[float], epsilon: float | None, bounds: Interval = REAL_LINE
) -> CertifiedSet:
    """From the prediction, the outer ends, the inner ends and the gap. Crossed ends hold nothing."""
    prediction, lower, upper, inner_lower, inner_upper, gap = numbers
    least, most = bounds
    lower, inner_lower = max(lower, least), max(inner_lower, least)
    upper, inner_upper = min(upper, most), min(inner_upper, most)
    outer = (Interval(lower, upper),) if lower <= upper else ()
    inner = (Interval(inner_lower, inner_upper),) if inner_lower <= inner_upper else ()
    return CertifiedSet(alpha, prediction, outer, inner, REAL_LINE, "everywhere", epsilon or gap, gap, 1)
