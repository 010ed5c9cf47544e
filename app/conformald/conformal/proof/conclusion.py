"""From cells to a certified set in the caller's coordinates, with what the caller should know about it."""

import math
from collections.abc import Iterable, Sequence

from conformald.conformal.intervals import Span, clip, difference, length, union
from conformald.conformal.proof.caveats import UNPROVEN, alpha_too_small, caveats
from conformald.conformal.proof.cells import Cell
from conformald.conformal.proof.knots import Knot
from conformald.conformal.proof.training import Training
from conformald.conformal.results import (
    REAL_LINE,
    CertifiedSet,
    Interval,
    Path,
    PathKnot,
    PathSegment,
    SetOptions,
)
from conformald.schemas.kinds import Verdict


def shifted_domain(bounds: Interval, offset: float) -> Span:
    """The bounds with the offset taken off, rounded outwards."""
    if not offset:
        return bounds.lower, bounds.upper
    return math.nextafter(bounds.lower - offset, -math.inf), math.nextafter(bounds.upper - offset, math.inf)


def _placed(spans: Iterable[Span], offset: float, outwards: float, limits: Span) -> tuple[Interval, ...]:
    """Add the offset back, rounding each finite end outwards (∞) or inwards (−∞)."""

    def moved(end: float, towards: float) -> float:
        return math.nextafter(end + offset, towards) if offset and math.isfinite(end) else end

    placed = ((moved(lower, -outwards), moved(upper, outwards)) for lower, upper in spans)
    return tuple(
        Interval(*span) for span in clip(union(span for span in placed if span[0] <= span[1]), *limits)
    )


def whole_line(
    alpha: float, prediction: float, n_ranked: int, options: SetOptions, base: PathKnot
) -> CertifiedSet:
    """With m = 0 no row needs to match the query, so every candidate belongs."""
    everything, gap = (options.bounds,), base.gap
    path = (
        None
        if options.detail == "summary"
        else Path((base,), (PathSegment(*options.bounds, math.inf, "inside"),))
    )
    approximate = everything if options.method == "grid" else None
    found = CertifiedSet(
        alpha, prediction, everything, everything, REAL_LINE, "everywhere", gap, 0.0, 0, approximate, path
    )
    return found._replace(epsilon=options.epsilon or gap, notices=(alpha_too_small(alpha, n_ranked),))


def path_knot(knot: Knot, offset: float, options: SetOptions) -> PathKnot:
    pair = knot.pair
    if options.detail != "witness":
        return PathKnot(knot.z + offset, pair.gap)
    return PathKnot(knot.z + offset, pair.gap, pair.coef, pair.intercept + offset, pair.dual)


def _sets(cells: Sequence[Cell], index: int) -> tuple[list[Span], list[Span]]:
    outer = union(span for cell in cells for span in cell.outer[index])
    return outer, union(span for cell in cells for span in cell.inner[index])


class Conclusion:
    """Sorted, adjoining `cells` and the knots behind them. An adaptive search has a tail at each end."""

    def __init__(
        self,
        training: Training,
        cells: Sequence[Cell],
        knots: Sequence[PathKnot],
        options: SetOptions,
        proven: bool,
        solves: int = 0,
        out_of_budget: bool = False,
        approximate: Sequence[list[list[Span]]] | None = None,
    ) -> None:
        self._cells, self._knots, self._options, self._proven = cells, knots, options, proven
        self._solves, self._out_of_budget, self._approximate = solves, out_of_budget, approximate
        self._offset, self._resolution = training.problem.offset, training.resolution
        self._domain = shifted_domain(options.bounds, self._offset)
        self._typical = training.typical_residual

    def certified(self, index: int, alpha: float, prediction: float) -> CertifiedSet:
        """The set at the `index`-th rank of the cells."""
        options, offset, domain = self._options, self._offset, self._domain
        cells, searched = self._searched(index)
        outer, inner = _sets(cells, index)
        max_gap = max(knot.gap for knot in self._knots)
        for cell in cells:
            if cell.gap > max_gap and cell.zones(index, domain):
                max_gap = cell.gap
        cut = [
            bool(outer) and outer[0][0] <= searched[0] > -math.inf,
            bool(outer) and outer[-1][1] >= searched[1] < math.inf,
        ]
        if options.method == "adaptive":
            # A piece that reaches the end of the search is not known to end, so it is not said to.
            outer = [
                (
                    -math.inf if cut[0] and a <= searched[0] else a,
                    math.inf if cut[1] and b >= searched[1] else b,
                )
                for a, b in outer
            ]
        covered = Interval(searched[0] + offset, searched[1] + offset)
        intervals = _placed(outer, offset, math.inf, options.bounds)
        rough = None
        if self._approximate is not None:
            spans = union(span for per_rank in self._approximate for span in per_rank[index])
            rough = _placed(spans, offset, math.inf, options.bounds)
        if not self._proven and rough is not None:
            intervals = rough
        # A grid can miss a set altogether, which is no less a cut than reaching its end.
        missed = (
            options.method == "grid"
            and covered != REAL_LINE
            and not (outer and covered.lower <= prediction <= covered.upper)
        )
        notices = caveats(
            options,
            covered,
            any(cut) or missed,
            max_gap,
            self.undecided_share(index, prediction - offset),
            self._out_of_budget,
        )
        return CertifiedSet(
            alpha,
            prediction,
            intervals,
            _placed(inner, offset, -math.inf, options.bounds) if self._proven else (),
            covered,
            "unproven" if not self._proven else "everywhere" if covered == REAL_LINE else "searched",
            options.epsilon or max_gap,
            max_gap,
            self._solves,
            rough,
            None if options.detail == "summary" else Path(tuple(self._knots), self._segments(cells, index)),
            notices if self._proven else (UNPROVEN,),
        )

    def undecided_share(self, index: int, prediction: float) -> float:
        """Within `searched`. A set with an open side is measured from the prediction to its nearest end."""
        cells, searched = self._searched(index)
        outer, inner = _sets(cells, index)
        outer, options = clip(outer, *self._domain), self._options
        size, slack = length(outer), length(difference(outer, inner))
        if size == math.inf or (options.side != "both" and options.method == "adaptive"):
            ends = {end for span in outer for end in span} - {*searched, *self._domain}
            reach = min((abs(end - prediction) for end in ends), default=0.0)
            size = min(size, 2 * max(reach, self._typical))
        return min(slack / size, 1.0) if slack > 100 * self._resolution and size else 0.0

    def _searched(self, index: int) -> tuple[list[Cell], Span]:
        """The cells that carry a proof, and their extent. A tail with anything undecided carries none."""
        cells = [
            cell
            for cell in self._cells
            if math.isfinite(cell.upper - cell.lower) or not cell.zones(index, self._domain)
        ]
        lower, upper = (cells[0].lower, cells[-1].upper) if cells else (self._cells[0].upper,) * 2
        return cells, (
            -math.inf if lower <= self._domain[0] else lower,
            math.inf if upper >= self._domain[1] else upper,
        )

    def _segments(self, cells: list[Cell], index: int) -> tuple[PathSegment, ...]:
        segments = []
        for cell in cells:
            outer, inner = cell.outer[index], cell.inner[index] if self._proven else []
            if not self._proven:
                outer = [(cell.lower, cell.upper)]
            parts: list[tuple[list[Span], Verdict]] = [
                (inner, "inside"),
                (difference(outer, inner), "undecided"),
                (difference([(cell.lower, cell.upper)], outer), "outside"),
            ]
            for spans, verdict in parts:
                placed = clip([(a + self._offset, b + self._offset) for a, b in spans], *self._options.bounds)
                segments += [PathSegment(a, b, cell.gap, verdict) for a, b in placed if a < b]
        return tuple(sorted(segments, key=lambda segment: segment.lower))
