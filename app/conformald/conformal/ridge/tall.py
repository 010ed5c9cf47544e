"""Ridge on tall data in closed form, at a cost that does not grow with the rows.

With u the query's residual, z = prediction + (1 + h)·u and r_i(u) = r_i − d_i·u, where d_i = x_iᵀH⁻¹x and
|d_i| ≤ √(h_i·h). For h < 1 each row stops matching the query at one value of u on each side, and the m-th
largest of those is the set's end. Only rows near the quantile can hold it.
"""

import math
from typing import NamedTuple

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal.proof.ranking import Ranking
from conformald.conformal.proof.training import Training
from conformald.optim.compiled import compiled
from conformald.optim.problem import ROUNDING
from conformald.optim.solvers.normal import NormalEquations

_LARGEST_LEVERAGE = 0.9
_LARGEST_BAND = 20_000
_CACHED_BANDS = 256
_LEVELS = 40


class _Bands(NamedTuple):
    """For a fit that moves by at most `moves[k]` in the H-norm, the first `sizes[k]` rows decide.

    The m-th largest score is then the `ranks[k]`-th among them, and no larger in size than `extents[k]`.
    """

    rows: Ints
    moves: Floats
    extents: Floats
    sizes: Ints
    ranks: Ints


def _bands(training: Training, ranking: Ranking, rank: int) -> _Bands:
    rows, residuals, roots = ranking.rows, training.fit.residuals, training.squared_roots
    move = 16 * max(training.typical_residual, float(np.abs(residuals).max()) / 4)
    levels, depth = [], np.zeros(residuals.size, dtype=np.int8)
    for _ in range(_LEVELS):
        radii = roots[rows] * move + training.fit.noise
        rows, rank, least, most = ranking.contenders(
            rows, residuals[rows] - radii, residuals[rows] + radii, rank
        )
        if rows.size <= _LARGEST_BAND:
            depth[rows] += 1
            levels.append((move, max(abs(least), abs(most)), rows.size, rank))
        move /= 1.5
    kept = np.flatnonzero(depth)
    table = np.array(levels[::-1]).reshape(-1, 4).T
    return _Bands(
        kept[np.argsort(-depth[kept], kind="stable")],
        table[0].copy(),
        table[1].copy(),
        *table[2:].astype(np.int64, order="C"),
    )


@compiled
def _kth_largest(values: Floats, count: int, rank: int) -> float:
    """Quickselect on values[:count], in place."""
    left, right, place = 0, count - 1, rank - 1
    while left < right:
        pivot, i, j = values[place], left, right
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < place:
            left = i
        if place < i:
            right = j
    return float(values[place])


@compiled
def _solve_rows(
    queries: Floats,
    design: Floats,
    residuals: Floats,
    roots: Floats,
    per_column: Floats,
    gram: Floats,
    inverse: Floats,
    constants: Floats,
    rows: Ints,
    moves: Floats,
    extents: Floats,
    sizes: Ints,
    ranks: Ints,
    sign: int,
    results: Floats,
) -> None:
    coef, means, norms, spreads = per_column[0], per_column[1], per_column[2], per_column[3]
    intercept, offset, base_leverage, l2, fit_gap, fit_noise, dual_norm = constants
    width = coef.size
    centred, direction = np.empty(width), np.empty(width)
    upwards, downwards = np.empty(rows.size), np.empty(rows.size)
    for q in range(len(queries)):
        fitted, terms = intercept, abs(intercept)
        for j in range(width):
            centred[j] = queries[q, j] - means[j]
            fitted += queries[q, j] * coef[j]
            terms += abs(queries[q, j] * coef[j])
        leverage, spread, size = base_leverage, 0.0, 0.0
        for j in range(width):
            total = 0.0
            for k in range(width):
                total += inverse[j, k] * centred[k]
            direction[j] = total
            leverage += total * centred[j]
            spread += spreads[j] * abs(total)
            size += (norms[j] + abs(queries[q, j])) * abs(total)
        if not 0 <= leverage <= _LARGEST_LEVERAGE:
            continue
        # The dual g = r leaves ‖Aᵀg − l2·β‖²/(2·l2), and each unit of u adds x − H·direction to that vector.
        miss = 0.0
        for j in range(width):
            total = centred[j]
            for k in range(width):
                total -= gram[j, k] * direction[k]
            miss += (abs(total) + 4 * ROUNDING * (spreads[j] * spread + abs(centred[j]))) ** 2
        root = math.sqrt(leverage) * (1 + 1e-6)
        level, gap, noise = 0, 0.0, 0.0
        while level < moves.size:
            extent = 1.001 * extents[level]
            noise = fit_noise + ROUNDING * (terms + extent * (size + 2))
            gap = (math.sqrt(fit_gap) + extent * math.sqrt(miss / (2 * l2))) ** 2 + (
                dual_norm + 2 * extent
            ) * noise
            if root * extent + math.sqrt(2 * gap) + noise <= moves[level]:
                break
            level += 1
        if level == moves.size:
            continue
        count, steepest, largest_root = sizes[level], 0.0, 0.0
        for at in range(count):
            row = rows[at]
            slope = base_leverage
            for j in range(width):
                slope += (design[row, j] - means[j]) * direction[j]
            steepest, largest_root = max(steepest, abs(slope)), max(largest_root, roots[row])
            rising, falling = residuals[row] / (1 + slope), -residuals[row] / (1 - slope)
            upwards[at] = max(rising, falling) if sign == 0 else sign * rising
            downwards[at] = max(-rising, -falling)
        error = ((largest_root + root) * math.sqrt(2 * gap) + 2 * noise) / (1 - steepest)
        if not (steepest < 1 and error <= 1e-3 * extents[level]):
            continue
        margin = error * (1 + leverage) + 2 * ROUNDING * (abs(fitted) + abs(offset))
        prediction, first = fitted + offset, _kth_largest(upwards, count, ranks[level]) * (1 + leverage)
        lower, upper = (-math.inf, prediction + first) if sign > 0 else (prediction - first, math.inf)
        if sign == 0:
            lower, upper = (
                prediction - _kth_largest(downwards, count, ranks[level]) * (1 + leverage),
                prediction + first,
            )
        results[q, 0], results[q, 1], results[q, 2] = prediction, lower - margin, upper + margin
        results[q, 3], results[q, 4], results[q, 5] = lower + margin, upper - margin, gap


class TallRidge:
    def __init__(self, training: Training, normal: NormalEquations) -> None:
        self._training, fit, l2 = training, training.fit, training.objective.penalty.l2
        constants = [
            fit.intercept,
            training.problem.offset,
            normal.intercept_leverage,
            l2,
            fit.gap,
            fit.noise,
        ]
        matrix = training.design.matrix.view()
        matrix.flags.writeable = False  # one compiled signature for mapped and for ordinary arrays
        self._model = (
            matrix,
            fit.residuals,
            training.squared_roots,
            np.array(
                [fit.coef, normal.means, training.design.column_norms, np.sqrt(normal.matrix.diagonal())]
            ),
            normal.matrix,
            normal.invert(),
            np.array([*constants, np.linalg.norm(fit.dual)]),
        )
        self._bands: dict[tuple[Ranking, int], _Bands] = {}

    def solve(self, queries: Floats, ranking: Ranking, rank: int, results: Floats) -> None:
        bands = self._bands.get((ranking, rank))
        if bands is None:
            if len(self._bands) >= _CACHED_BANDS:
                del self._bands[next(iter(self._bands))]
            bands = self._bands[ranking, rank] = _bands(self._training, ranking, rank)
        _solve_rows(queries, *self._model, *bands, ranking.sign, results)
