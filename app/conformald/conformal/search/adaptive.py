"""The adaptive homotopy: put knots only where membership is undecided."""

import math
from bisect import bisect_left

from conformald.conformal.intervals import Span, clip, length, union
from conformald.conformal.proof.cells import Cell, Judge
from conformald.conformal.proof.covering import cover, outer_cell
from conformald.conformal.proof.knots import Knot
from conformald.conformal.proof.ranking import largest
from conformald.conformal.proof.tails import is_provable
from conformald.conformal.results import SetOptions
from conformald.conformal.search.refit import Refitter

_KNOT_BYTES = 1 << 29  # that the knots of one set may hold
_PAST_THE_RANGE = 0.25  # of the targets' range, searched beyond it where a tail cannot be proven
_FARTHEST_BOUND = 1e3  # a bound within this many times that distance is searched up to
_FURTHER_KNOTS = {True: 24, False: 6}  # beyond that, by whether the tail can be proven
_SLIVER_ROUNDS = 4
_STEPS_A_SOLVE = 25  # Newton steps, on average over the budget


class AdaptiveSearch:
    """`cells[i]` lies just left of `knots[i]`, and the last cell is the right tail."""

    def __init__(
        self, judge: Judge, refitter: Refitter, base: Knot, options: SetOptions, domain: Span
    ) -> None:
        self._judge, self._refitter, self._base = judge, refitter, base
        self._options, self._domain, self._training = options, domain, judge.training
        self.knots = [base]
        self.cells = cover(judge, self.knots)
        self._zones = [self._undecided(cell) for cell in self.cells]
        design = self._training.design
        self._budget = min(
            options.max_solves, max(24, _KNOT_BYTES // (16 * (design.n_rows + design.n_columns)))
        )
        self._further = {-1: 0, 1: 0}
        self._sliver_rounds = 0
        self.out_of_budget = False
        scores = judge.ranking.select(base.pair.residuals)
        self._quantiles = largest(
            abs(scores) if judge.ranking.sign == 0 else judge.ranking.sign * scores, judge.ranks
        )
        self._tolerance = self._knot_tolerance()

    def run(self) -> None:
        new = self._new
        while (
            candidates := new(self._outward(-1) + self._outward(1))
            or new(self._inward())
            or new(self._slivers())
        ):
            room = self._budget - self._refitter.solves
            self.out_of_budget = room <= 0 or self._refitter.steps > _STEPS_A_SOLVE * self._options.max_solves
            if self.out_of_budget:
                break
            self._add(candidates[:room])

    def _new(self, candidates: list[float]) -> list[float]:
        """The nearest representable candidates that have no knot yet."""
        known = {knot.z for knot in self.knots}
        wanted = dict.fromkeys(map(self._training.problem.representable, candidates))
        return [z for z in wanted if math.isfinite(z) and z not in known]

    def _knot_tolerance(self) -> float | None:
        """A gap whose radius is a small part of the slack wanted. Only Newton gains from stopping early."""
        objective, leverage = self._training.objective, self._judge.encloser.leverage
        if objective.loss.quadratic or not self._training.curvatures or self._judge.ranking.warp is not None:
            return None
        radius = 0.05 * self._options.slack_share * min(abs(quantile) for quantile in self._quantiles)
        wanted = radius**2 / (2 * (leverage + self._training.typical_leverage) or 1.0)
        return min(wanted, 0.1 * (self._options.epsilon or math.inf))

    def _undecided(self, cell: Cell) -> list[list[Span]]:
        return [cell.zones(index, self._domain) for index in range(len(cell.outer))]

    def _add(self, candidates: list[float]) -> None:
        """Solve at the candidates, then judge the stretches that changed."""
        knots, known = self.knots, {(cell.lower, cell.upper): at for at, cell in enumerate(self.cells)}
        for z in candidates:
            at = bisect_left(knots, z, key=lambda knot: knot.z)
            if 0 < at < len(knots):
                tolerance = self._tolerance and min(self._tolerance, 0.1 * self._gap_at(z))
                knot = self._refitter.solve(z, knots[at - 1], knots[at], tolerance)
            else:
                knot = self._refitter.solve(z, knots[min(at, len(knots) - 1)], None, self._tolerance)
            knots.insert(at, knot)
        cells, zones = [], []
        ends = [-math.inf, *(knot.z for knot in knots), math.inf]
        for at in range(len(knots) + 1):
            old = known.get((ends[at], ends[at + 1]))
            is_tail = at in (0, len(knots))
            # A ray is drawn through both outermost knots, so it changes with either.
            if old is not None and not (is_tail and self._training.objective.quadratic):
                cells.append(self.cells[old])
                zones.append(self._zones[old])
                continue
            judge = self._judge
            cells.append(
                outer_cell(judge, knots, 1 if at else -1)
                if is_tail
                else judge.between(knots[at - 1], knots[at])
            )
            zones.append(self._undecided(cells[-1]))
        self.cells, self._zones = cells, zones

    def _gap_at(self, z: float) -> float:
        return self.cells[bisect_left(self.cells, z, key=lambda cell: cell.upper)].gap

    def _outward(self, direction: int) -> list[float]:
        """Knots that would settle a tail, or that search it as far as is due."""
        end = -1 if direction > 0 else 0
        zones = [zone for zones in self._zones[end] for zone in zones]
        if not zones:
            return []
        edge, provable = self.knots[end], is_provable(self._judge, self.knots, direction)
        lowest, highest = self._training.target_range
        due = (highest if direction > 0 else lowest) + direction * _PAST_THE_RANGE * (highest - lowest)
        if direction * (edge.z - due) >= 0:
            self._further[direction] += 1
            if self._further[direction] > _FURTHER_KNOTS[provable]:
                return []
        near, far = min(a for a, _ in zones), max(b for _, b in zones)
        if math.isfinite(near + far) and (near, far) != self._open_part(edge, direction):
            near, far = (near, far) if direction > 0 else (far, near)
            beyond = far + 0.02 * (far - near) + direction * self._training.resolution
            return [near, beyond] if abs(near - edge.z) > 0.5 * abs(far - near) else [beyond]
        travelled = abs(edge.z - self._base.z)
        if provable or not travelled or not self._has_left_the_set(direction):
            wanted = max(1.15 * max(map(abs, self._quantiles)), 0.25 * self._training.typical_residual)
            step = self._stretch(edge, travelled) * (wanted - direction * edge.residual)
            return [edge.z + direction * max(step, travelled if len(self.knots) > 3 else 0.25 * travelled)]
        bound = self._domain[direction > 0]
        goal = direction * max(direction * due, direction * self._base.z)
        if abs(bound - self._base.z) <= _FARTHEST_BOUND * max(abs(goal - self._base.z), travelled):
            goal = bound
        return [goal + direction * self._training.resolution] if direction * (goal - edge.z) > 0 else []

    def _open_part(self, edge: Knot, direction: int) -> Span:
        lower, upper = self._domain
        return (max(edge.z, lower), upper) if direction > 0 else (lower, min(edge.z, upper))

    def _stretch(self, edge: Knot, travelled: float) -> float:
        """An estimate of dz/du."""
        if travelled:
            return travelled / max(abs(edge.residual), 0.1 * travelled)
        return 1 + min(self._judge.encloser.leverage, 1.0) if self._judge.loss.quadratic else 1.2

    def _has_left_the_set(self, direction: int) -> bool:
        """Whether the search has passed the end of the piece that holds the prediction."""
        if self._judge.ranking.sign == -direction:
            return True
        beyond = self.knots[::direction]
        least = min(self._judge.ranks)
        return any(
            self._judge.counts(knot)[1] < least
            for knot in reversed(beyond)
            if direction * (knot.z - self._base.z) > 0
        )

    def _inward(self) -> list[float]:
        """Knots for the stretches between knots that are too loose."""
        epsilon, count = self._options.epsilon, len(self.cells)
        chosen: dict[int, list[Span]] = {}
        for rank in range(len(self._judge.ranks)):
            loose = [(at, zones) for at in range(1, count - 1) if (zones := self._zones[at][rank])]
            if epsilon is None:
                allowed = self._allowed_slack(rank)
                if not self._judge.loss.strictly_convex:
                    loose = [(at, zones) for at, zones in loose if not self._is_tied(at, rank)]
                widths = sorted((length(zones), at) for at, zones in loose if not self.cells[at].final)
                slack = sum(length(zones) for _, zones in loose)
                # The narrowest zones may stay, as long as they fit in most of what is allowed.
                kept = 0.0
                for width, at in widths if slack > allowed else ():
                    kept += width
                    if kept > 0.8 * allowed or (at == widths[-1][1] and width > 0.05 * allowed):
                        chosen.setdefault(at, []).extend(self._zones[at][rank])
            else:
                for at, zones in loose:
                    if self.cells[at].gap > epsilon and not self.cells[at].final:
                        chosen.setdefault(at, []).extend(zones)
        return [
            z
            for at, zones in chosen.items()
            for z in _split(self.cells[at], zones, self._training.resolution)
        ]

    def _is_tied(self, at: int, rank: int) -> bool:
        """Whether the query's score stands still across a cell, level with the rows that decide.

        A loss with a kink fits several rows exactly, and no number of knots can tell those apart.
        """
        judge, ends = self._judge, self.knots[at - 1 : at + 1]
        if abs(ends[1].residual - ends[0].residual) > self._training.resolution:
            return False
        return all(least < judge.ranks[rank] <= most for least, most in map(judge.counts, ends))

    def _slivers(self) -> list[float]:
        """Knots for pieces of the answer with no point proven inside, which are most often not real."""
        self._sliver_rounds += 1
        if self._options.epsilon is not None or self._sliver_rounds > _SLIVER_ROUNDS:
            return []
        cells, found = self.cells[1:-1], []
        for rank in range(len(self._judge.ranks)):
            pieces = union(clip((span for cell in cells for span in cell.outer[rank]), *self._domain))
            for piece in pieces if len(pieces) > 1 else ():
                if not any(clip(cell.inner[rank], *piece) for cell in self.cells):
                    for cell in cells:
                        if not cell.final and (zones := clip(cell.outer[rank], *piece)):
                            found += _split(cell, zones, self._training.resolution)
        return found if self._refitter.solves + len(found) < self._budget else []

    def _allowed_slack(self, rank: int) -> float:
        inside = sum(
            length(clip(cell.inner[rank], *self._domain)) for cell in self.cells[1:-1] if cell.inner[rank]
        )
        reach = max(abs(self._quantiles[rank]), self._training.typical_residual)
        if any(
            length(clip(cell.inner[rank], *self._domain)) == math.inf
            for cell in (self.cells[0], self.cells[-1])
        ):
            inside = reach
        elif self._judge.ranking.sign:  # its length is only how far the open side was searched
            inside = min(inside, reach)
        return max(0.99 * self._options.slack_share * inside, self._training.resolution)


def _split(cell: Cell, zones: list[Span], resolution: float) -> list[float]:
    """The ends of the undecided zones if they cut most of the cell away, or else their middle."""
    width = cell.upper - cell.lower
    if width <= 1e-3 * resolution:
        return []
    lower, upper = min(a for a, _ in zones), max(b for _, b in zones)
    margin = 0.02 * (upper - lower) + 1e-3 * resolution
    ends = [
        z for z in (lower - margin, upper + margin) if cell.lower + 5 * margin < z < cell.upper - 5 * margin
    ]
    return ends if ends and upper - lower < 0.6 * width else [(lower + upper) / 2]
