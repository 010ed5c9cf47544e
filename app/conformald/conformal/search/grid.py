"""Ndiaye and Takeuchi's homotopy: ε-solutions over a range, each serving the candidates nearest to it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from conformald.conformal.intervals import Span
from conformald.conformal.proof.cells import Cell, Judge
from conformald.conformal.proof.conclusion import Conclusion, path_knot, shifted_domain
from conformald.conformal.proof.covering import grid_range
from conformald.conformal.proof.knots import Knot, moved_gap
from conformald.conformal.proof.training import Training
from conformald.conformal.results import SetOptions
from conformald.conformal.search.refit import Refitter
from conformald.errors import LimitExceeded
from conformald.optim import Loss
from conformald.optim.problem import FitProblem

_STEP_SHARE = 0.9  # of ε, spent on moving away from a knot
_KNOT_SHARE = 1 / 400  # of ε, left to the solver: (√0.9 + √(1/400))² < 1
_FIRST_SHARE = 1e-4
_HALVINGS = 12
_WORK = 25_000  # that a grid with no ε may plan for, in knots of a small ridge problem


class GridCell(NamedTuple):
    knot: Knot
    cell: Cell
    approximate: list[list[Span]]


def _first_epsilon(training: Training) -> float:
    """10⁻⁴ of twice the loss of the best constant: 10⁻⁴·‖y‖² for centred targets and the squared loss."""
    loss, target = training.objective.loss, training.problem.target
    return max(
        _FIRST_SHARE * 2 * float(loss.value(target - loss.centre(target)).sum()),
        1e4 * training.fit.floor,
        1e-300,
    )


def _knots_needed(loss: Loss, prediction: float, span: Span, epsilon: float) -> float:
    """From above: the query's residual lies between 0 and z − prediction."""
    edges = np.linspace(*span, 65)
    steps = loss.step(np.append(edges - prediction, 0.0), _STEP_SHARE * epsilon)
    shortest = np.minimum(np.minimum(steps[:-2], steps[1:-1]), steps[-1])
    return float((np.diff(edges) / (2 * shortest)).sum()) + 3 if span[0] < span[1] else 1


def _finest_epsilon(loss: Loss, prediction: float, span: Span, knots: float) -> float:
    """The smallest ε of three digits that needs no more than `knots`."""
    low, high = -300.0, 300.0
    for _ in range(30):
        middle = (low + high) / 2
        fits = _knots_needed(loss, prediction, span, 10**middle) <= knots
        low, high = (low, middle) if fits else (middle, high)
    unit = 10.0 ** (math.floor(high) - 2)
    return math.ceil(math.pow(10, high) / unit) * unit


def _moving_part(loss: Loss, refitter: Refitter, base: Knot, span: Span, problem: FitProblem) -> Span:
    """The part of `span` that needs knots. Once the query's slope is at its limit, one serves the rest."""
    if loss.strictly_convex:
        return span
    reached = loss.inverse_slope(np.nextafter(loss.slope_range, 0))
    lower, upper = (
        refitter.solve(problem.representable(end), base, None, None).fitted + float(residual)
        for end, residual in zip(span, reached, strict=True)
    )
    return (max(lower, span[0]), min(upper, span[1])) if math.isfinite(upper - lower) else span


def solve_grid(judge: Judge, refitter: Refitter, base: Knot, options: SetOptions) -> Conclusion:
    """One grid at the ε given, or else finer and finer ones until the slack is met or the work runs out."""
    training, loss, proven = judge.training, judge.loss, judge.encloser.proven
    offset, design = training.problem.offset, training.design
    span = grid_range(training, shifted_domain(options.bounds, offset))

    def grid_at(epsilon: float) -> Conclusion:
        knots, found = {base.z: path_knot(base, offset, options)}, []
        for knot, cell, approximate in _walk(judge, refitter, base, span, epsilon, options.max_knots):
            knots[knot.z] = path_knot(knot, offset, options)
            found.append((cell, approximate))
        cells, approximates = zip(*sorted(found, key=lambda entry: entry[0][:2]), strict=True)
        ordered = [knots[z] for z in sorted(knots)]
        return Conclusion(training, cells, ordered, options, proven, refitter.solves, False, approximates)

    epsilon = options.epsilon or _first_epsilon(training)
    moving, needed = span, _knots_needed(loss, base.z, span, epsilon)
    if options.epsilon is None or not needed <= options.max_knots:
        moving = _moving_part(loss, refitter, base, span, training.problem)
        needed = _knots_needed(loss, base.z, moving, epsilon)
    if not needed <= options.max_knots:
        finest = _finest_epsilon(loss, base.z, moving, options.max_knots)
        if options.epsilon is not None:
            raise LimitExceeded(
                "too_many_knots",
                f"A grid at epsilon {epsilon:.3g} can need {needed:.3g} knots, past the limit max_knots of "
                f"{options.max_knots:,}. The smallest epsilon that would do is {finest:.3g}. "
                "Or use the adaptive method, which has no such limit.",
            )
        epsilon = finest
    conclusion = grid_at(epsilon)
    while options.epsilon is None and proven:
        undecided = max(conclusion.undecided_share(index, base.z) for index in range(len(judge.ranks)))
        if undecided <= options.slack_share:
            break
        steps = refitter.steps / max(refitter.solves, 1) * (1 + min(design.n_rows, design.n_columns) / 25)
        affordable = _WORK / ((1 + design.n_rows * design.n_columns / 1e5) * (1 + steps))
        finest = _finest_epsilon(loss, base.z, moving, min(options.max_knots, affordable))
        # The slack shrinks as √ε. A long jump stops short, to learn the cost of a knot on the way.
        wanted = epsilon * max(0.7 * (options.slack_share / undecided) ** 2, 1e-3)
        finer = max(wanted, finest, 1e4 * training.fit.floor)
        if not finer < 0.8 * epsilon:
            break
        epsilon, conclusion = finer, grid_at(finer)
    return conclusion


def _served(judge: Judge, knot: Knot, lower: float, upper: float) -> GridCell:
    """The wrap around one knot, and the set that its residuals give when taken at face value."""
    return GridCell(knot, judge.around(knot, lower, upper), judge.at_face_value(knot, lower, upper))


def _walk(
    judge: Judge, refitter: Refitter, base: Knot, span: Span, epsilon: float, max_knots: int
) -> Iterator[GridCell]:
    """The cells of `span`, in no order. Neighbouring knots meet halfway, and each half's gap is verified."""
    loss, problem = judge.loss, judge.training.problem
    tolerance, most_solves = _KNOT_SHARE * epsilon, refitter.solves + 2 * max_knots

    def holds(knot: Knot, z: float) -> bool:
        # A knot that could not be solved well enough still takes its step; the answer reports the true gap.
        return moved_gap(loss, knot, z) <= max(epsilon, 4 * knot.pair.gap)

    def following(knot: Knot, direction: int) -> Knot | None:
        end = span[direction > 0]
        if direction * (end - knot.z) <= 0 or holds(knot, end) or refitter.solves > most_solves:
            return None
        step = 2 * float(loss.step(knot.pair.residuals[-1:], _STEP_SHARE * epsilon)[0])
        for _ in range(_HALVINGS):
            z = problem.representable(end if step >= abs(end - knot.z) else knot.z + direction * step)
            if not direction * (z - knot.z) > 0:
                return None
            found = refitter.solve(z, knot, None, tolerance)
            if holds(knot, (knot.z + z) / 2) and holds(found, (knot.z + z) / 2):
                break
            step = 0.7 * abs(z - knot.z)
        return found

    start = problem.representable(min(max(base.z, span[0]), span[1]))
    first = base if start == base.z else refitter.solve(start, base, None, tolerance)
    ends = []
    for direction in (-1, 1):
        knot, behind = first, None
        while True:
            ahead = following(knot, direction)
            border = span[direction > 0] if ahead is None else (knot.z + ahead.z) / 2
            if behind is None:
                ends.append(border)
            else:
                yield _served(judge, knot, min(behind, border), max(behind, border))
            if ahead is None:
                break
            knot, behind = ahead, border
    yield _served(judge, first, *ends)
