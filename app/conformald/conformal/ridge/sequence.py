"""Ridge p-values of rows that are learnt one after another, with no refit.

In coordinates that turn the training rows' H into I, the rows v_1..v_j with errors of prediction e_l move
the fit by the θ with (I + Σ v_l·v_lᵀ)·θ = Σ v_l·e_l. Updates of the inverse find θ, but are not trusted:
that matrix is at least I, so what θ leaves of the equation bounds its distance from the exact fit.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from conformald.arrays import Floats, Ints
from conformald.conformal.proof.leverage import GramLeverage, squared_lengths
from conformald.conformal.ridge.fit import RidgeFit
from conformald.interrupt import checkpoint
from conformald.optim.compiled import compiled
from conformald.optim.rounding import ROUNDING, UNDERFLOW
from conformald.optim.solvers.normal import cholesky

_BLOCK = 128  # new rows
_RANKED_BLOCK = 2048
_WIDEST = 4000  # columns
_BLURRED = 1e-4  # share of a typical residual at which refits may do better


def _factor(fit: RidgeFit, count: int) -> GramLeverage | None:
    """Wide data have only their kernel factored. Their Gram matrix is worth it for enough new rows."""
    if isinstance(fit.leverage, GramLeverage):
        return fit.leverage
    training = fit.training
    design, objective = training.design, training.objective
    refit = 4 * design.n_rows**2 * design.n_columns + 3e7
    if design.n_columns > _WIDEST or design.n_columns**3 > count * refit:
        return None
    return GramLeverage(design, training.weights, objective.penalty.l2, objective.fit_intercept)


def _lengths(rows: Floats) -> Floats:
    lengths: Floats = np.sqrt(squared_lengths(rows) + UNDERFLOW * rows.shape[1])
    return lengths


class _Updates:
    """The equation for θ, as rows are added to it."""

    def __init__(self, width: int) -> None:
        self._matrix, self._inverse, self._right = np.eye(width), np.eye(width), np.zeros(width)

    def add(self, rows: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """θ after each of `rows`, and the length of what each θ leaves of its equation."""
        move = self._inverse @ self._right
        move += self._inverse @ (self._right - self._matrix @ move)
        directions = rows @ self._inverse
        factor = cholesky(directions @ rows.T + np.eye(len(rows)))
        gains, surprises = (
            solve_triangular(factor, part, trans="T", check_finite=False)
            for part in (directions, errors - rows @ move)
        )
        moves = move + np.cumsum(gains * surprises[:, None], axis=0)
        left = self._right - moves @ self._matrix + np.tril(errors - moves @ rows.T) @ rows
        self._matrix += rows.T @ rows
        self._inverse -= gains.T @ gains
        self._right += errors @ rows
        return moves, _lengths(left)


@compiled
def _tally(
    starts: Floats, changes: Floats, roots: Floats, stops: Ints, bounds: Floats, counts: Floats
) -> None:
    """Add to `counts` the rows before each stop that must, and that may, be as large as the query."""
    for q in range(len(changes)):
        low, high, distance = bounds[q, 0], bounds[q, 1], bounds[q, 2]
        least = most = 0
        for i in range(stops[q]):
            size, radius = abs(starts[i] - changes[q, i]), roots[i] * distance
            least += size - radius >= high
            most += not size + radius < low
        counts[q, 0] += least
        counts[q, 1] += most
        counts[q, 2] += stops[q]


def sequential_counts(
    fit: RidgeFit, rows: Floats, targets: Floats, groups: Ints, ranked: dict[int, Ints]
) -> Floats | None:
    """For each row: the least and the most that score as high, and how many it is ranked among."""
    factor, training = _factor(fit, len(rows)), fit.training
    if factor is None or not factor.error < 1e-3:
        return None
    whitened, (fitted, noises) = factor.whiten(factor.lift(rows)), fit.predictions(rows)
    errors, lengths = targets - fitted, _lengths(whitened)
    noises += ROUNDING * (np.abs(targets) + np.abs(errors))
    roots = np.minimum(lengths * (1 + factor.error), 1.0)
    # Running sizes of all the new rows so far: of the rows, of their errors, and of the errors' rounding.
    sizes, error_sizes, noises = (np.hypot.accumulate(np.abs(part)) for part in (lengths, errors, noises))
    counts, updates = np.zeros((len(rows), 3)), _Updates(whitened.shape[1])
    for start in range(0, len(rows), _BLOCK):
        checkpoint()
        block = slice(start, start + _BLOCK)
        if not math.isfinite(sizes[block][-1] ** 2 * error_sizes[block][-1] + noises[block][-1]):
            counts[start:] = np.nan
            break
        moves, left = updates.add(whitened[block], errors[block])
        size, moved = sizes[block], _lengths(moves)
        # The rounding of the equation's sums, and then that of the whitened rows and of their products.
        left += 4 * ROUNDING * (size * error_sizes[block] + (1 + size * size) * moved)
        left += 2 * factor.rounding * size * (error_sizes[block] + moved)
        distance = fit.distance + noises[block] + (left + 2 * factor.error * moved) * (1 + 4 * factor.error)
        own = np.abs(errors[block] - np.einsum("ij,ij->i", whitened[block], moves))
        radius = roots[block] * distance + 2 * noises[block] + training.fit.noise
        radius += 2 * factor.rounding * (1 + size) * moved
        bounds = np.column_stack([own - radius, own + radius, distance])
        directions = factor.whiten(moves, back=True)
        for group in np.unique(groups[block]).tolist():
            members = np.flatnonzero(groups[block] == group)
            found, limits = np.zeros((members.size, 3)), bounds[members]
            for first in range(0, ranked[group].size, _RANKED_BLOCK):
                old = ranked[group][first : first + _RANKED_BLOCK]
                changes, stops = factor.products(directions[members], old), np.full(members.size, old.size)
                _tally(
                    training.fit.residuals[old], changes, training.squared_roots[old], stops, limits, found
                )
            new = np.flatnonzero((groups[: block.stop] == group) & (group >= 0))
            changes = moves[members] @ whitened[new].T
            _tally(errors[new], changes, roots[new], new.searchsorted(start + members), limits, found)
            counts[start + members] = found
        blurred = np.flatnonzero(~(radius < _BLURRED * np.maximum(training.typical_residual, own)))
        if blurred.size:
            counts[start + blurred[0] :] = np.nan
            break
    return counts
