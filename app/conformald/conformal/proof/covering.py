"""The stretches of candidates that a list of knots answers for."""

import math
from itertools import pairwise

from conformald.conformal.intervals import Span
from conformald.conformal.proof.cells import Cell, Judge
from conformald.conformal.proof.knots import Knot
from conformald.conformal.proof.tails import tail
from conformald.conformal.proof.training import Training


def cover(judge: Judge, knots: list[Knot]) -> list[Cell]:
    """The cells of the whole line."""
    inside = [judge.between(left, right) for left, right in pairwise(knots)]
    return [outer_cell(judge, knots, -1), *inside, outer_cell(judge, knots, 1)]


def outer_cell(judge: Judge, knots: list[Knot], direction: int) -> Cell:
    edge, far = (knots[-1], knots[0]) if direction > 0 else (knots[0], knots[-1])
    return tail(judge, edge, far if len(knots) > 1 else None, direction)


def grid_range(training: Training, domain: Span) -> Span:
    """The targets' range, with each end replaced by its bound if there is one."""
    (lowest, highest), (lower, upper) = training.target_range, domain
    width = highest - lowest
    if math.isfinite(lower):
        return lower, upper if math.isfinite(upper) else highest if highest > lower else lower + width
    if math.isfinite(upper):
        return lowest if lowest < upper else upper - width, upper
    return lowest, highest
