"""Membership along a stretch on which every residual is a straight line, known up to a radius."""

import math

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.optim.compiled import compiled


@compiled
def _where_non_negative(value: float, slope: float, first: float, last: float) -> tuple[float, float]:
    """The part of [first, last] on which value + slope·t ≥ 0; empty if the result is out of order."""
    if slope > 0:
        return max(first, -value / slope), last
    if slope < 0:
        return first, min(last, -value / slope)
    return (first, last) if value >= 0 else (math.inf, -math.inf)


@compiled
def matches(
    start: Floats,
    slope: Floats,
    roots: Floats,
    rows: Ints,
    sign: int,
    end: float,
    distance: float,
    growth: float,
    noise: float,
) -> tuple[int, Floats, Floats]:
    """How many of `rows` match the query at every t in [0, end], and where other matches open and close.

    Residual i is start_i + slope_i·t, and the query's is the last. A row is credited with
    (root_i + root_query)·(distance + growth·t) + noise: positive for the outer set, negative for the inner.
    """
    opens, closes = np.empty(2 * rows.size), np.empty(2 * rows.size)
    count = stretches = 0
    query, query_slope = start[-1], slope[-1]
    for row in rows:
        credit = (roots[row] + roots[-1]) * distance + noise
        rising = (roots[row] + roots[-1]) * growth
        first, last = math.inf, -math.inf
        for side in (1, -1):
            if side == -sign:
                continue
            value, change = side * start[row] + credit, side * slope[row] + rising
            a, b = _where_non_negative(value - side * query, change - side * query_slope, 0.0, end)
            if sign == 0:
                a, b = _where_non_negative(value + side * query, change + side * query_slope, a, b)
            if a > b:
                continue
            if first > last or (a <= last and b >= first):
                first, last = min(first, a), max(last, b)
            else:
                opens[stretches], closes[stretches] = a, b
                stretches += 1
        if first == 0 and last == end:
            count += 1
        elif first <= last:
            opens[stretches], closes[stretches] = first, last
            stretches += 1
    return count, opens[:stretches], closes[:stretches]


@compiled
def sweep(
    start: Floats,
    slope: Floats,
    roots: Floats,
    rows: Ints,
    sign: int,
    rank: int,
    end: float,
    distance: float,
    growth: float,
    noise: float,
) -> Floats:
    """The t in [0, end] at which there are at least `rank` `matches`, as an array (k, 2)."""
    count, opens, closes = matches(start, slope, roots, rows, sign, end, distance, growth, noise)
    stretches = opens.size
    found = np.empty((stretches + 1, 2))
    if count >= rank:
        found[0, 0], found[0, 1] = 0.0, end
        return found[:1]
    if count + stretches < rank:
        return found[:0]
    opens, closes = np.sort(opens), np.sort(closes)
    opened = pieces = 0
    for closed in range(stretches):
        while opened < stretches and opens[opened] <= closes[closed]:
            count += 1
            if count == rank:
                found[pieces, 0] = opens[opened]
            opened += 1
        if count == rank:
            found[pieces, 1] = closes[closed]
            pieces += 1
        count -= 1
    return found[:pieces]
