"""Bounds on h(x) = xᵀH⁻¹x for H = XᵀWX + l2·I, with the intercept as one more unpenalised column."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from conformald.arrays import Floats, Ints
from conformald.optim.design import Design
from conformald.optim.rounding import ROUNDING, UNDERFLOW

_GRAM_ERROR = 1e-13  # of a Gram matrix and its factor, as a share of its largest eigenvalue
_ROW_ERROR = 2e-14  # of a QR factor or a whitened row, as a share of the largest singular value
_DEPENDENT = 1e-13  # with no ridge, only the norm in the penalty can hold a direction this weak
_IN_RANGE = 1e-12
_FIRM_HOLD = 1e-4
_FEW_ROWS = 8  # below this, a triangular product is no faster than a full one
_SAFE_SQUARES = 1e-250


class Influence(NamedTuple):
    """How some queries x act on the fit, with one entry or row for each."""

    leverages: Floats
    leverage_errors: Floats
    product_errors: Floats  # of x_iᵀH⁻¹x, for any training row
    directions: Floats  # H⁻¹x, in the form that `Leverage.products` takes


class Leverage(ABC):
    rows: Floats

    @abstractmethod
    def of_rows(self, rows: Floats) -> Floats:
        """Upper bounds. Infinite for a row outside the range of the matrix."""

    def of(self, query: Floats) -> float:
        return float(self.of_rows(query[None])[0])

    @abstractmethod
    def influence(self, queries: Floats) -> Influence:
        """For unit weights and l2 > 0."""

    @abstractmethod
    def products(self, directions: Floats, rows: Ints) -> Floats:
        """x_iᵀH⁻¹x, of shape (queries, rows)."""


def leverage(
    design: Design, weights: Floats, l2: float, fit_intercept: bool, drift: float = math.inf
) -> Leverage | None:
    """None if the matrix cannot say more than each row's own curvature does."""
    total = float(weights.sum())
    if not math.isfinite(total) or (total < 1e-200 and (fit_intercept or l2 == 0)):
        return None
    if l2 == 0 and design.n_columns > design.n_rows:
        return None
    if design.wide:
        return _KernelLeverage(design, weights, l2, fit_intercept)
    return GramLeverage(design, weights, l2, fit_intercept, drift)


class GramLeverage(Leverage):
    """A matrix `whitener` turns H into I: x_iᵀH⁻¹x is v_i·v for the whitened rows, within `error`·‖v_i‖‖v‖.

    `l2` may differ by column. Where it is 0, a row's part along a dependence of the columns is charged at
    `Training.drift`.
    """

    def __init__(
        self,
        design: Design,
        weights: Floats,
        l2: float | Floats,
        fit_intercept: bool,
        drift: float = math.inf,
    ) -> None:
        self._design, self._intercept = design, fit_intercept
        self.means = design.centre(weights, fit_intercept)
        ridge = np.append(np.full(design.n_columns, l2), [0.0] * fit_intercept)
        gram = self._equilibrated_gram(weights, ridge)
        values = np.linalg.eigvalsh(gram) if gram.size else np.ones(1)
        self._null: Floats | None = None
        # Squaring loses twice the digits, which matters the more, the higher the leverages are.
        tolerated = min(1e-4, 1e-6 * max(design.n_rows / max(len(gram), 1), 1.0))
        self._triangular = bool(values[0] * tolerated > _GRAM_ERROR * values[-1])
        if self._triangular:
            condition = float(values[-1] / values[0])
            self.error, self.rounding = 2 * _GRAM_ERROR * condition, _ROW_ERROR * math.sqrt(condition)
            whitener = dtrtri(np.linalg.cholesky(gram).T)[0] if gram.size else gram
        else:
            whitener = self._whitener_from_rows(weights, np.sqrt(ridge) * self._scales, gram, drift)
        self.whitener: Floats = np.ascontiguousarray(self._scales[:, None] * whitener)
        self.error += 1e-12
        self.rows = np.concatenate([self.of_rows(block) for _, block in design.blocks()])
        if self._null is not None and not np.isfinite(self.rows[weights > 0]).all():
            # The rows themselves reach along what was set aside, so the rest of H bounds nothing.
            self.error, self.rows = math.inf, np.full(design.n_rows, np.inf)

    def _weighted(self, weights: Floats) -> Iterator[Floats]:
        for rows, block in self._design.blocks():
            yield self.lift(block) * np.sqrt(weights[rows, None])

    def _equilibrated_gram(self, weights: Floats, ridge: Floats) -> Floats:
        """H with a unit diagonal. Sets the scales that give it, and the columns that H does not see."""
        self.gram = sum((block.T @ block for block in self._weighted(weights)), np.diag(0 * ridge))
        gram, units = self.gram + np.diag(ridge), np.ones(ridge.size)
        if (gram.diagonal() < _SAFE_SQUARES).any():
            peaks = np.max([np.abs(block).max(axis=0) for block in self._weighted(weights)], axis=0)
            peaks = np.maximum(peaks, np.sqrt(ridge))
            if peaks[gram.diagonal() < _SAFE_SQUARES].any():  # squares have underflowed
                units = 1 / np.maximum(peaks, 1e-290)
                scaled = (block * units for block in self._weighted(weights))
                gram = sum((block.T @ block for block in scaled), np.diag((np.sqrt(ridge) * units) ** 2))
        alive = gram.diagonal() > 1e-10 * (units != 1)
        scales = 1 / np.sqrt(np.where(alive, gram.diagonal(), np.inf))
        self._dead, self._scales = np.flatnonzero(~alive), scales * units
        gram = gram * scales * scales[:, None]
        gram[self._dead, self._dead] = 1.0
        return gram

    def _whitener_from_rows(self, weights: Floats, ridge_roots: Floats, gram: Floats, drift: float) -> Floats:
        """From a QR factor, exact for rows moved by e: so ‖Δ‖ in its norm is at most (1 + e/σ_min)·‖Δ‖_H."""
        triangle, width = np.diag(ridge_roots), self._design.n_columns
        triangle[self._dead, self._dead] = 1.0
        for block in self._weighted(weights):
            triangle = qr(np.vstack([triangle, block * self._scales]), mode="r")[0][: len(gram)]
        _, sizes, rotation = np.linalg.svd(triangle)
        blur = _ROW_ERROR * float(sizes[0])
        tilt = float(np.linalg.norm(gram[width:, :width]))
        least = float(ridge_roots[:width].min(initial=1.0)) / (2 + tilt)  # the ridge's own bound on σ_min
        if least == 0:
            kept = sizes > _DEPENDENT * sizes[0]
            if not kept.all():
                self._null = self._scales[:, None] * rotation[~kept].T
                alive = np.flatnonzero(self._scales[:width])
                reach = float(np.linalg.norm(rotation[~kept][:, alive] / self._scales[alive]))
                self._null_reach = reach * drift
            sizes, rotation = sizes[kept], rotation[kept]
        self.rounding = blur / max(float(sizes[-1]) - blur, least)
        inflation = 1 + self.rounding * (1 if sizes[-1] > 100 * blur else 3)
        self.error = inflation * inflation - 1
        whitener: Floats = rotation.T / np.maximum(sizes, blur)
        return whitener

    def lift(self, rows: Floats) -> Floats:
        """The rows about the means, with the intercept's column."""
        if not self._intercept:
            return rows
        lifted = np.ones((len(rows), rows.shape[1] + 1))
        np.subtract(rows, self.means, out=lifted[:, :-1])
        return lifted

    def whiten(self, lifted: Floats, back: bool = False) -> Floats:
        """Wᵀx for each row x, or W·x if `back`."""
        if self._triangular and len(lifted) >= _FEW_ROWS and lifted.size:
            product: Floats = dtrmm(1.0, self.whitener.T, lifted.T, lower=1, trans_a=int(back)).T
            return product
        return lifted @ (self.whitener.T if back else self.whitener)

    def of_rows(self, rows: Floats) -> Floats:
        lifted = self.lift(rows)
        result = (squared_lengths(self.whiten(lifted)) + UNDERFLOW) * (1 + self.error)
        if self._dead.size:
            result[lifted[:, self._dead].any(axis=1)] = np.inf
        if self._null is not None:
            strays, sizes = (
                np.sqrt(squared_lengths(part)) for part in (lifted @ self._null, lifted * self._scales)
            )
            held = (strays + ROUNDING * sizes) * self._null_reach
            result = (np.sqrt(result) + held) ** 2
            result[~((strays <= _IN_RANGE * sizes) & (held <= _FIRM_HOLD))] = np.inf
        return np.where(result >= 0, result, np.inf)

    def influence(self, queries: Floats) -> Influence:
        whitened = self.whiten(self.lift(queries))
        leverages = squared_lengths(whitened)
        error = 2 * self.error
        return Influence(
            leverages, error * leverages, error * np.sqrt(leverages), self.whiten(whitened, back=True)
        )

    def products(self, directions: Floats, rows: Ints) -> Floats:
        products = np.empty((len(directions), rows.size))
        for part, block in self._design.blocks_of(rows):
            products[:, part] = directions @ self.lift(block).T
        return products


class _KernelLeverage(Leverage):
    """h = 1/Σw + (‖x‖² − kᵀa)/l2 with a = (K + l2·I)⁻¹k, for x about the weighted mean.

    An error of `_error`·l2 in K moves a by `_error`·‖a‖ and h by `_error`·‖a‖², and ‖a‖² ≤ h.
    """

    def __init__(self, design: Design, weights: Floats, l2: float, fit_intercept: bool) -> None:
        self._design, self._l2 = design, l2
        self._means = design.centre(weights, fit_intercept)
        self._base = 1 / float(weights.sum()) if fit_intercept else 0.0
        kernel, roots = design.kernel(weights, fit_intercept), np.sqrt(weights)
        self._lost = design.n_columns * UNDERFLOW
        squares = np.abs(kernel.diagonal())
        self._error = float(weights @ (1e-14 * squares + self._lost)) / l2
        self._whiten = np.zeros((0, design.n_rows))
        if self._error < 0.1:  # otherwise the ridge alone gives the bound
            factor = np.linalg.cholesky(kernel * np.outer(roots, roots) + l2 * np.eye(design.n_rows))
            self._whiten = np.ascontiguousarray(solve_triangular(factor, np.diag(roots), lower=True))
        self._mean_length = math.sqrt(self._means @ self._means)
        self._size = design.size * math.sqrt(float(weights.max()))
        self.rows = np.add(*self._estimate(squares, kernel @ self._whiten.T))

    def _estimate(self, squares: Floats, whitened: Floats) -> tuple[Floats, Floats]:
        """The leverages and their errors."""
        found = self._base + np.maximum(squares - squared_lengths(whitened), 0) / self._l2
        lengths = np.sqrt(squares)
        rounding = (1e-13 * (squares + lengths * self._mean_length) + self._lost) / self._l2
        if self._whiten.size:  # an error e in k moves h by 2·a·e/l2, and ‖a‖ ≤ ‖x‖/√(4·l2) as well
            shares = np.sqrt(np.minimum(found + rounding, squares / self._l2))
            rounding += 2 * shares * ROUNDING * self._size * lengths / self._l2
        return found, rounding + (found + rounding) * (4 * min(self._error, 0.1) + 1e-12)

    def _whitened(self, rows: Floats) -> tuple[Floats, Floats]:
        centred = rows - self._means
        products = centred @ self._design.matrix.T - (centred @ self._means)[:, None]
        return squared_lengths(centred), products @ self._whiten.T

    def of_rows(self, rows: Floats) -> Floats:
        result = np.add(*self._estimate(*self._whitened(rows)))
        return np.where(result >= 0, result, np.inf)

    def influence(self, queries: Floats) -> Influence:
        squares, whitened = self._whitened(queries)
        leverages, errors = self._estimate(squares, whitened)
        # The rounded means shift x by a little, which the second term allows for too.
        lengths = np.sqrt(squares + self._lost) + self._mean_length
        product_errors = (2 * self._error + 1e-12) * np.sqrt(leverages + errors)
        product_errors += 2 * ROUNDING * self._size * (np.sqrt(squares) / self._l2) + ROUNDING * (
            lengths / math.sqrt(self._l2)
        )
        if not self._whiten.size:
            errors[:] = product_errors[:] = np.inf
        return Influence(leverages, errors, product_errors, whitened @ self._whiten + self._base)

    def products(self, directions: Floats, rows: Ints) -> Floats:
        return directions.take(rows, axis=1)


def squared_lengths(rows: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->i", rows, rows)
    return squares
