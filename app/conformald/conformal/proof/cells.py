"""Verdicts on stretches of candidates. They depend on the knots alone, never on how those were found."""

import math
from typing import NamedTuple

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal.intervals import Span, clip, difference
from conformald.conformal.proof.enclosure import Box, Encloser
from conformald.conformal.proof.knots import Knot, chord_excess, moved_gap
from conformald.conformal.proof.ranking import Ranking, largest
from conformald.conformal.proof.sweep import sweep
from conformald.conformal.proof.training import Training
from conformald.optim.rounding import ROUNDING

_SORTED_CHEAPLY = 1500  # rows; above this, only those near the quantile are swept


class Cell(NamedTuple):
    """inner ⊆ exact set ⊆ outer within [lower, upper], with one list of each for every rank."""

    lower: float
    upper: float
    gap: float
    outer: list[list[Span]]
    inner: list[list[Span]]
    final: bool = False  # rounding, not the stretch's length, limits what can be proven

    def zones(self, index: int, domain: Span) -> list[Span]:
        """What is undecided within `domain`, at the `index`-th rank."""
        outer, inner = self.outer[index], self.inner[index]
        return difference(clip(outer, *domain), inner) if outer and outer != inner else []


class QueryBounds(NamedTuple):
    """Bounds on the query's exact fitted value μ and residual u over a stretch."""

    fitted_low: float
    fitted_high: float
    residual_low: float
    residual_high: float


class Judge:
    """Decides stretches for one query, at each of `ranks`."""

    def __init__(self, training: Training, encloser: Encloser, ranking: Ranking, ranks: list[int]) -> None:
        self.training, self.encloser, self.ranking, self.ranks = training, encloser, ranking, ranks
        self.loss = training.objective.loss
        self._residual_bounds: dict[float, Span] = {}
        self._counts: dict[float, tuple[int, int]] = {}

    def undecided(self, lower: float, upper: float) -> Cell:
        return Cell(lower, upper, math.inf, [[(lower, upper)] for _ in self.ranks], [[] for _ in self.ranks])

    def between(self, left: Knot, right: Knot) -> Cell:
        a, b = left.pair, right.pair
        own, excess = max(a.gap, b.gap), chord_excess(self.loss, a, b)
        gap, noise = own + excess, max(a.noise, b.noise)
        if not gap < math.inf:
            return self.undecided(left.z, right.z)
        at_floor = excess <= 4 * own and own <= 1e4 * max(a.floor, b.floor)
        if self.loss.quadratic:
            slope = (b.residuals - a.residuals) / (right.z - left.z)
            outer, inner = self.swept(left.z, right.z, a.residuals, slope, math.sqrt(2 * gap), 0.0, noise)
            return Cell(left.z, right.z, gap, outer, inner, at_floor)
        # The point of the chord that serves z is not known, so the query's residual takes its widest range.
        first, second = a.residuals.copy(), b.residuals.copy()
        first[-1], second[-1] = (
            left.z - max(left.fitted, right.fitted),
            right.z - min(left.fitted, right.fitted),
        )
        box = self.encloser.box(first, second, gap, noise, (a, b))
        query = _monotone(left.z, self.residual_bounds(left, box), right.z, self.residual_bounds(right, box))
        still = (
            at_floor and float(np.abs(b.residuals[:-1] - a.residuals[:-1]).max()) <= self.training.resolution
        )
        return self.from_box(left.z, right.z, gap, box, query, still and self.ranking.warp is None)

    def around(self, knot: Knot, lower: float, upper: float) -> Cell:
        """A stretch that one knot's pair serves unchanged, as in the grid."""
        gap = max(knot.pair.gap, moved_gap(self.loss, knot, lower), moved_gap(self.loss, knot, upper))
        if not gap < math.inf:
            return self.undecided(lower, upper)
        first, second = knot.pair.residuals.copy(), knot.pair.residuals.copy()
        first[-1], second[-1] = lower - knot.fitted, upper - knot.fitted
        box = self.encloser.box(first, second, gap, knot.pair.noise)
        noise = knot.pair.noise
        at_lower, at_upper = (
            _query_span(
                box if box.query_root < math.inf else self.encloser.box(end, end, gap, noise),
                float(end[-1]),
                gap,
                noise,
            )
            for end in (first, second)
        )
        return self.from_box(lower, upper, gap, box, _monotone(lower, at_lower, upper, at_upper))

    def at_face_value(self, knot: Knot, lower: float, upper: float) -> list[list[Span]]:
        """The set at each rank within [lower, upper], if the knot's residuals were exact throughout."""
        residuals = self.ranking.select(knot.pair.residuals)
        scores = largest(self.ranking.scores(residuals, residuals)[1], self.ranks)
        return [
            clip([(knot.fitted + first, knot.fitted + last)], lower, upper)
            for first, last in map(self.ranking.residuals_within, scores)
        ]

    def residual_bounds(self, knot: Knot, box: Box | None = None) -> Span:
        """Bounds on the query's exact residual at a knot, sharpened by a box that covers the knot."""
        pair = knot.pair
        if box is not None and box.trusted is not None:
            return _query_span(box, knot.residual, pair.gap, pair.noise)
        if knot.z not in self._residual_bounds:
            self._residual_bounds[knot.z] = _query_span(
                self.encloser.at(pair), knot.residual, pair.gap, pair.noise
            )
        return self._residual_bounds[knot.z]

    def counts(self, knot: Knot) -> tuple[int, int]:
        """The least and the most rows that can score as high as the query at a knot."""
        pair = knot.pair
        if not pair.gap < math.inf:
            return 0, self.ranking.rows.size
        if knot.z in self._counts:
            return self._counts[knot.z]
        box = self.encloser.at(pair)
        box.low[-1], box.high[-1] = _query_span(box, knot.residual, pair.gap, pair.noise)
        low, high = self.ranking.scores(box.low, box.high)
        select = self.ranking.select
        least, most = np.count_nonzero(select(low) >= high[-1]), np.count_nonzero(~(select(high) < low[-1]))
        self._counts[knot.z] = int(least), int(most)
        return self._counts[knot.z]

    def from_box(
        self, lower: float, upper: float, gap: float, box: Box, query: QueryBounds, final: bool = False
    ) -> Cell:
        """z is in the set when z − μ scores no higher than the m-th largest row. Both are bounded here."""
        outer, inner = [], []
        for least, most in self._quantile_bounds(box):
            if math.isnan(least + most) and not (least == -math.inf and most == math.inf):
                return self.undecided(lower, upper)
            first, last = self._residuals_within(most, 1)
            missed = query.residual_low > last or query.residual_high < first
            outer.append(
                [] if missed else clip([(query.fitted_low + first, query.fitted_high + last)], lower, upper)
            )
            first, last = self._residuals_within(least, -1)
            first = -math.inf if query.residual_low >= first else query.fitted_high + first
            last = math.inf if query.residual_high <= last else query.fitted_low + last
            inner.append(clip([(first, last)], lower, upper) if first < last else [])
        return Cell(lower, upper, gap, outer, inner, final)

    def _residuals_within(self, score: float, outwards: int) -> Span:
        """The score may be a wild row's, whose rounding is in proportion to it and in no box."""
        first, last = self.ranking.residuals_within(score)
        share = outwards * ROUNDING
        return first * (1 - share if first > 0 else 1 + share), last * (1 + share if last > 0 else 1 - share)

    def _quantile_bounds(self, box: Box) -> list[Span]:
        ranking = self.ranking
        if box.trusted is None:
            low, high = ranking.scores(ranking.select(box.low), ranking.select(box.high))
            return list(zip(largest(low, self.ranks), largest(high, self.ranks), strict=True))
        bounds = []
        for rank in self.ranks:
            rows, left, _, _ = box.trusted.band(ranking, rank)
            low, high = ranking.scores(box.low.take(rows), box.high.take(rows))
            bounds.append((largest(low, [left])[0], largest(high, [left])[0]))
        return bounds

    def swept(
        self,
        origin: float,
        end: float,
        start: Floats,
        slope: Floats,
        distance: float,
        growth: float,
        noise: float,
    ) -> tuple[list[list[Span]], list[list[Span]]]:
        """Squared loss: the outer and inner sets from `origin` to `end`, along which residuals are lines."""
        roots, width, forward = self.encloser.squared_roots, abs(end - origin), end > origin

        def place(t: float) -> float:
            return end if t >= width else min(origin + t, end) if forward else max(origin - t, end)

        outer: list[list[Span]] = []
        inner: list[list[Span]] = []
        for rank in self.ranks:
            rows, needed = self._contenders(start, slope, width, distance, noise, rank)
            for found, credit in ((outer, 1.0), (inner, -1.0)):
                margins = credit * distance, credit * growth, credit * 2 * noise
                pieces = sweep(start, slope, roots, rows, self.ranking.sign, needed, width, *margins).tolist()
                spans = [(place(a), place(b)) for a, b in pieces]
                found.append(spans if forward else [(b, a) for a, b in reversed(spans)])
        return outer, inner

    def _contenders(
        self, start: Floats, slope: Floats, width: float, distance: float, noise: float, rank: int
    ) -> tuple[Ints, int]:
        """The rows that can hold the m-th largest score, and the rank that is left among them."""
        ranking = self.ranking
        if ranking.rows.size <= _SORTED_CHEAPLY or width == math.inf:
            return ranking.rows, rank
        first = ranking.select(start)
        second = first + width * ranking.select(slope)
        radii = ranking.select(self.encloser.squared_roots) * distance + 2 * noise
        low, high = np.minimum(first, second) - radii, np.maximum(first, second) + radii
        return ranking.contenders(ranking.rows, low, high, rank)[:2]


def _query_span(box: Box, residual: float, gap: float, noise: float) -> Span:
    """Bounds on the query's exact residual at one candidate of the box, where ours is `residual`."""
    radius = box.query_root * math.sqrt(2 * gap) + noise
    if not radius < math.inf:
        return float(box.low[-1]), float(box.high[-1])
    return max(residual - radius, float(box.low[-1])), min(residual + radius, float(box.high[-1]))


def _monotone(lower: float, at_lower: Span, upper: float, at_upper: Span) -> QueryBounds:
    """The exact μ and u = z − μ never fall as z rises, so their bounds at the two ends hold in between."""
    return QueryBounds(lower - at_lower[1], upper - at_upper[0], at_lower[0], at_upper[1])
