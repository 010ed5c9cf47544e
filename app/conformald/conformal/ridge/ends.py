"""The ends of a ridge set, from the lines r_i − d_i·u and their errors."""

import math

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal.proof.sweep import sweep
from conformald.conformal.ridge.fit import FITTED, FITTED_ERROR, LEVERAGE, LEVERAGE_ERROR, PRODUCT_ERROR
from conformald.optim.compiled import compiled
from conformald.optim.rounding import LARGEST_CELL, ROUNDING, UNDERFLOW

_LEAST_ROOM = 0.02  # between a row's slope and the query's, for that row's crossing to be well defined


@compiled
def _to_front(values: Floats, pivot: float) -> int:
    """Move the values above `pivot` to the front and count them, with no branch to mispredict."""
    above = np.uint64(0)
    for i in range(values.size):
        value = values[i]
        values[i], values[above] = values[above], value
        above += np.uint64(value > pivot)
    return values.size - len(values[above:])


@compiled
def kth_largest(values: Floats, rank: int) -> float:
    """Quickselect, in place."""
    left, right = 0, values.size
    while right - left > 1:
        pivot = values[(left + right) // 2]
        cut = left + _to_front(values[left:right], pivot)
        if cut == left:  # the pivot is the largest, so its equals are split off
            cut += _to_front(values[left:right], np.nextafter(pivot, -np.inf))
            if rank <= cut or cut == left:
                return float(pivot)
        left, right = (left, cut) if rank <= cut else (cut, right)
    return float(values[rank - 1])


@compiled
def _swept(
    residuals: Floats, slopes: Floats, sign: int, rank: int, error: float, growth: float
) -> tuple[float, float]:
    """The u at which `rank` rows match, each credited with error + growth·|u|. NaN unless one interval."""
    count = residuals.size
    start, slope, roots = np.zeros(count + 1), np.empty(count + 1), np.zeros(count + 1)
    for i in range(count):
        start[i], roots[i] = residuals[i], 1.0
    lower, upper = math.nan, math.nan
    for direction in (-1.0, 1.0):
        for i in range(count):
            slope[i] = -direction * slopes[i]
        slope[count] = direction
        pieces = sweep(start, slope, roots, np.arange(count), sign, rank, math.inf, error, growth, 0.0)
        if len(pieces) > 1:
            return math.nan, math.nan
        if len(pieces) == 0:
            continue
        if direction < 0:
            lower, upper = -pieces[0, 1], -pieces[0, 0]
        elif math.isnan(lower):
            lower, upper = pieces[0, 0], pieces[0, 1]
        elif upper == 0 and pieces[0, 0] == 0:
            upper = pieces[0, 1]
        else:
            return math.nan, math.nan
    return lower, upper


@compiled
def _settle(
    facts: Floats,
    residuals: Floats,
    slopes: Floats,
    sign: int,
    rank: int,
    constants: Floats,
    slack_share: float,
    scratch: Floats,
    result: Floats,
) -> None:
    """Fill `result`, if the set is proven to be one interval and its slack is small.

    A row with |d_i| < 1 stops matching the query at one u on each side, and the m-th largest of those is the
    set's end. Errors e in r_i and s in d_i move it by at most (e + s·|u|)/(1 − |d_i| − s).
    """
    offset, error, distance, floor, typical = (
        constants[0],
        constants[1],
        constants[2],
        constants[3],
        constants[4],
    )
    count, stretch, steepest, total = residuals.size, 1 + facts[LEVERAGE], 0.0, 0.0
    for i in range(count):
        rising, falling = residuals[i] / (1 + slopes[i]), -residuals[i] / (1 - slopes[i])
        scratch[0, i] = max(rising, falling) if sign == 0 else sign * rising
        scratch[1, i] = max(-rising, -falling)
        steepest, total = max(steepest, abs(slopes[i]) if sign == 0 else -slopes[i]), total + abs(slopes[i])
    growth = facts[PRODUCT_ERROR] + ROUNDING * (1 + total)
    if not (growth < 1e-3 and facts[LEVERAGE_ERROR] < 1e-3 * stretch and facts[FITTED_ERROR] < math.inf):
        return
    room = 1 - steepest - growth
    if room > _LEAST_ROOM:
        first = kth_largest(scratch[0, :count], rank)
        lower, upper = (-math.inf, first) if sign > 0 else (-first, math.inf)
        if sign == 0:
            lower, upper = -kth_largest(scratch[1, :count], rank), first
        margin = (error + growth * max(abs(first), -lower if sign == 0 else 0.0)) / room
        ends = (lower - margin, upper + margin, lower + margin, upper - margin)
    else:
        outer = _swept(residuals, slopes, sign, rank, error, growth)
        inner = _swept(residuals, slopes, sign, rank, -error, -growth)
        ends = (outer[0], outer[1], inner[0], inner[1])
    prediction, extent, slack = facts[FITTED] + offset, 0.0, 0.0
    blur = constants[6]
    fixed = facts[FITTED_ERROR] + ROUNDING * (abs(facts[FITTED]) + abs(offset)) / 2 + blur
    for at in range(4):
        placed = ends[at]
        if not math.isinf(placed):
            margin = fixed + (facts[LEVERAGE_ERROR] + ROUNDING * stretch) * abs(placed)
            extent = max(extent, abs(placed))
            placed = prediction + (stretch * placed + (margin if at == 1 or at == 2 else -margin))
        result[1 + at] = placed
    if result[1] != result[3]:
        slack += result[3] - result[1]
    if result[2] != result[4]:
        slack += result[2] - result[4]
    length = result[4] - result[3]
    if length == math.inf:
        length = stretch * max(extent, typical)
    if slack <= slack_share * length:
        missed = distance + facts[FITTED_ERROR] + extent * (growth + facts[LEVERAGE_ERROR])
        result[0], result[5] = prediction, floor + missed * missed / 2
    else:
        result[:] = math.nan


@compiled
def settle_block(
    facts: Floats,
    members: Ints,
    residuals: Floats,
    slopes: Floats,
    sign: int,
    rank: int,
    constants: Floats,
    slack_share: float,
    results: Floats,
) -> None:
    """The queries `members`, each with its row of `slopes`."""
    scratch = np.empty((2, residuals.size))
    for at, q in enumerate(members):
        _settle(facts[q], residuals, slopes[at], sign, rank, constants, slack_share, scratch, results[q])


@compiled
def settle_narrow(
    queries: Floats,
    design: Floats,
    residuals: Floats,
    coef: Floats,
    means: Floats,
    whitener: Floats,
    constants: Floats,
    rows: Ints,
    limits: Floats,
    sizes: Ints,
    ranks: Ints,
    sign: int,
    slack_share: float,
    leverages: Floats,
    results: Floats,
) -> int:
    """`RidgeFit.facts`, the band and the ends in one call. Returns how many queries no band serves."""
    distance, intercept, error = constants[2], constants[5], constants[7]
    width, lifted_width, unserved = coef.size, len(whitener), 0
    whitened, direction, facts = np.empty(lifted_width), np.empty(lifted_width), np.empty(5)
    near, slopes, scratch = np.empty(rows.size), np.empty(rows.size), np.empty((2, rows.size))
    for q in range(len(queries)):
        fitted, terms, leverage = 0.0, abs(intercept), 0.0
        whitened[:] = 0.0
        for j in range(lifted_width):
            cell = 1.0
            if j < width:
                cell = queries[q, j] - means[j]
                fitted += queries[q, j] * coef[j]
                terms += abs(queries[q, j] * coef[j]) if abs(queries[q, j]) < LARGEST_CELL else math.inf
            for k in range(lifted_width):
                whitened[k] += cell * whitener[j, k]
        for j in range(lifted_width):
            total = 0.0
            for k in range(lifted_width):
                total += whitener[j, k] * whitened[k]
            direction[j] = total
            leverage += whitened[j] * whitened[j]
        leverages[q], root, level = leverage, math.sqrt(leverage * (1 + error)), 0
        while level < limits.size and not root <= limits[level]:
            level += 1
        if level == limits.size:
            unserved += 1
            continue
        count = sizes[level]
        for at in range(count):
            row, slope = rows[at], direction[width] if lifted_width > width else 0.0
            for j in range(width):
                slope += (design[row, j] - means[j]) * direction[j]
            near[at], slopes[at] = residuals[row], slope
        facts[FITTED], facts[FITTED_ERROR] = (
            fitted + intercept,
            root * distance + ROUNDING * terms + UNDERFLOW,
        )
        facts[LEVERAGE], facts[LEVERAGE_ERROR], facts[PRODUCT_ERROR] = (
            leverage,
            error * leverage,
            error * root,
        )
        _settle(
            facts,
            near[:count],
            slopes[:count],
            sign,
            ranks[level],
            constants,
            slack_share,
            scratch,
            results[q],
        )
    return unserved
