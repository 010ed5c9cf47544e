"""Verdicts on everything beyond the outermost knot. `direction` is 1 for the right tail, −1 for the left."""

import math

import numpy as np

from conformald.conformal.intervals import Span
from conformald.conformal.proof.cells import Cell, Judge, QueryBounds
from conformald.conformal.proof.knots import Knot


def tail(judge: Judge, edge: Knot, neighbour: Knot | None, direction: int) -> Cell:
    """What can be proven beyond `edge`; undecided where nothing can."""
    lower, upper = (edge.z, math.inf) if direction > 0 else (-math.inf, edge.z)
    found = None
    if edge.pair.gap < math.inf:
        if not judge.loss.quadratic:
            found = _bounded_slope(judge, edge, direction, lower, upper)
        else:
            found = _counted(judge, edge, direction, lower, upper)
            if (
                judge.training.objective.quadratic
                and neighbour
                and not (found and found.outer == found.inner)
            ):
                found = _either(found, _ray(judge, edge, neighbour, direction, lower, upper))
    return found or judge.undecided(lower, upper)


def _either(counted: Cell | None, ray: Cell) -> Cell:
    """Counting settles a rank wholly or not at all. So no rank's verdict depends on the others asked for."""
    if counted is None:
        return ray
    best = [
        counted if outer == inner else ray for outer, inner in zip(counted.outer, counted.inner, strict=True)
    ]
    return ray._replace(
        outer=[cell.outer[at] for at, cell in enumerate(best)],
        inner=[cell.inner[at] for at, cell in enumerate(best)],
    )


def is_provable(judge: Judge, knots: list[Knot], direction: int) -> bool:
    """Whether a knot far enough out can be expected to settle the tail."""
    if judge.loss.quadratic:
        return judge.training.objective.quadratic or _countable(judge, direction)
    limit, outermost = judge.loss.slope_range[direction > 0], knots[::direction][-2:]
    if (
        math.isinf(limit)
        or (judge.loss.slope(np.array([knot.residual for knot in outermost])) == limit).sum() == 2
    ):
        return False  # with the query's slope at its limit, every knot further out has the same fit
    return judge.training.objective.penalty.l2 > 0 or judge.encloser.leverage < math.inf or judge.loss.rough


def _outrunners(judge: Judge) -> int:
    """The most rows that can move further than the query's residual u does.

    Under the squared loss ‖Δr‖ ≤ √h·|Δu| and |Δr_i| ≤ √(h_i·h)·|Δu|.
    """
    leverage = judge.encloser.leverage
    if leverage <= 1:
        return 0
    if leverage == math.inf:
        return judge.ranking.rows.size
    fast = int(
        np.count_nonzero(judge.ranking.select(judge.encloser.squared_roots) ** 2 * leverage > 1 - 1e-12)
    )
    return min(fast, math.ceil(leverage) - 1)


def _countable(judge: Judge, direction: int) -> bool:
    if judge.ranking.sign == -direction:
        return judge.ranking.rows.size - _outrunners(judge) >= max(judge.ranks)
    return _outrunners(judge) < min(judge.ranks)


def _counted(judge: Judge, edge: Knot, direction: int, lower: float, upper: float) -> Cell | None:
    """Squared loss, any penalty: outwards u only grows, and few rows can keep up with it."""
    sign, whole = judge.ranking.sign, [(lower, upper)]
    if sign == 0 and direction * edge.residual <= 0:
        return None
    least, most = judge.counts(edge)
    others = _outrunners(judge)
    outer: list[list[Span]] = [
        [] if sign != -direction and most + others < rank else whole for rank in judge.ranks
    ]
    inner: list[list[Span]] = [
        whole if sign == -direction and least - others >= rank else [] for rank in judge.ranks
    ]
    return Cell(lower, upper, math.inf, outer, inner)


def _ray(judge: Judge, edge: Knot, neighbour: Knot, direction: int, lower: float, upper: float) -> Cell:
    """Ridge: the path is one line, and √gap is the norm of an affine function of z."""
    a, b, width = edge.pair, neighbour.pair, abs(edge.z - neighbour.z)
    distance, slope = math.sqrt(2 * a.gap), (a.residuals - b.residuals) / width
    growth = (distance + math.sqrt(2 * b.gap)) / width
    outer, inner = judge.swept(edge.z, direction * math.inf, a.residuals, slope, distance, growth, a.noise)
    return Cell(lower, upper, math.inf, outer, inner)


def _bounded_slope(judge: Judge, edge: Knot, direction: int, lower: float, upper: float) -> Cell | None:
    """z acts on the fit only through the query's dual, which has no further to go than its limit."""
    loss, pair = judge.loss, edge.pair
    limit = loss.slope_range[direction > 0]
    if math.isinf(limit):
        return None
    least, most = judge.residual_bounds(edge)
    tilt = abs(limit - float(loss.slope(np.array([least if direction > 0 else most]))[0]))
    if tilt == 0:
        box = judge.encloser.at(pair)
        move = 0.0
    else:
        tilted = (
            judge.encloser.tilted(pair.residuals, pair.gap, tilt, pair.noise) if tilt < math.inf else None
        )
        if tilted is None:
            return None
        box, move = tilted, tilted.query_root**2 * tilt
    if direction > 0:
        query = QueryBounds(edge.z - most, edge.z - least + move, least, math.inf)
    else:
        query = QueryBounds(edge.z - most - move, edge.z - least, -math.inf, most)
    return judge.from_box(lower, upper, math.inf, box, query)
