"""Upper bounds on h(x) = xᵀ(XᵀWX + l2·I)⁻¹x, with the intercept as one more unpenalised column."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy.linalg import qr, solve_triangular

from conformald.arrays import Floats
from conformald.optim.design import Design

_GRAM_CONDITION = 1e9  # past this, squaring the matrix loses too many digits
_DEPENDENT = 1e-13  # columns this close to dependent are taken to be so
_IN_RANGE = 1e-12


class Leverage(ABC):
    rows: Floats

    @abstractmethod
    def of_rows(self, rows: Floats) -> Floats:
        """Infinite for a row outside the range of the matrix."""

    def of(self, query: Floats) -> float:
        return float(self.of_rows(query[None])[0])


def leverage(design: Design, weights: Floats, l2: float, fit_intercept: bool) -> Leverage | None:
    """None if the matrix cannot say more than each row's own curvature does."""
    total = float(weights.sum())
    if not math.isfinite(total) or (total < 1e-200 and (fit_intercept or l2 == 0)):
        return None
    if l2 == 0 and design.n_columns > design.n_rows:
        return None
    return (_KernelLeverage if design.wide else GramLeverage)(design, weights, l2, fit_intercept)


class GramLeverage(Leverage):
    """`l2` may differ by column."""

    def __init__(self, design: Design, weights: Floats, l2: float | Floats, fit_intercept: bool) -> None:
        self._intercept = fit_intercept
        self._means = design.centre(weights, fit_intercept)
        ridge = np.diag(np.append(np.full(design.n_columns, l2), [0.0] * fit_intercept))

        def weighted() -> Iterator[Floats]:
            for rows, block in design.blocks():
                yield self._lift(block) * np.sqrt(weights[rows, None])

        gram = sum((block.T @ block for block in weighted()), ridge)
        self._dead = np.flatnonzero(gram.diagonal() <= 0)
        self._scales = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
        gram = gram * np.outer(self._scales, self._scales)
        gram[self._dead, self._dead] = 1.0
        values, vectors = np.linalg.eigh(gram)
        self._null: Floats | None = None
        if not values.size or values[0] * _GRAM_CONDITION > values[-1]:
            error = 1e-13 * values[-1] / values[0] if values.size else 0.0
            sizes = np.sqrt(values)
        else:
            triangle = np.sqrt(ridge) * self._scales
            triangle[self._dead, self._dead] = 1.0
            for block in weighted():
                triangle = qr(np.vstack([triangle, block * self._scales]), mode="r")[0][: len(gram)]
            _, sizes, rotation = np.linalg.svd(triangle)
            kept = sizes > _DEPENDENT * sizes[0]
            self._null = None if kept.all() else self._scales[:, None] * rotation[~kept].T
            sizes, vectors = sizes[kept], rotation[kept].T
            error = 2e-14 * sizes[0] / sizes[-1]
        self._whiten = self._scales[:, None] * vectors * ((1 + error + 1e-12) / sizes)
        self.rows = np.concatenate([self.of_rows(block) for _, block in design.blocks()])

    def _lift(self, rows: Floats) -> Floats:
        if not self._intercept:
            return rows
        lifted = np.ones((len(rows), rows.shape[1] + 1))
        np.subtract(rows, self._means, out=lifted[:, :-1])
        return lifted

    def of_rows(self, rows: Floats) -> Floats:
        lifted = self._lift(rows)
        result = _squared_lengths(lifted @ self._whiten)
        if self._dead.size:
            result[lifted[:, self._dead].any(axis=1)] = np.inf
        if self._null is not None:
            outside = _squared_lengths(lifted @ self._null) > _IN_RANGE**2 * _squared_lengths(
                lifted * self._scales
            )
            result[outside] = np.inf
        return result


class _KernelLeverage(Leverage):
    """h = 1/Σw + (‖x‖² − kᵀ(K + l2·I)⁻¹k)/l2, for x about the weighted mean."""

    def __init__(self, design: Design, weights: Floats, l2: float, fit_intercept: bool) -> None:
        self._design, self._l2 = design, l2
        self._means = design.centre(weights, fit_intercept)
        self._base = 1 / float(weights.sum()) if fit_intercept else 0.0
        kernel, roots = design.kernel(weights, fit_intercept), np.sqrt(weights)
        self._error = 1e-14 * float(weights @ kernel.diagonal()) / l2
        self._whiten = np.zeros((0, design.n_rows))
        if self._error < 0.1:  # otherwise the ridge alone gives the bound
            factor = np.linalg.cholesky(kernel * np.outer(roots, roots) + l2 * np.eye(design.n_rows))
            self._whiten = np.ascontiguousarray(solve_triangular(factor, np.diag(roots), lower=True))
        self._mean_length = math.sqrt(self._means @ self._means)
        self.rows = self._bound(np.abs(kernel.diagonal()), _squared_lengths(kernel @ self._whiten.T))

    def _bound(self, squares: Floats, explained: Floats) -> Floats:
        rounding = 1e-13 * (squares + np.sqrt(squares) * self._mean_length)
        rest = np.maximum(squares - explained, 0) + rounding
        return (self._base + rest / self._l2) * (1 + 4 * min(self._error, 0.1) + 1e-12)

    def of_rows(self, rows: Floats) -> Floats:
        centred = rows - self._means
        products = centred @ self._design.matrix.T - (centred @ self._means)[:, None]
        return self._bound(_squared_lengths(centred), _squared_lengths(products @ self._whiten.T))


def _squared_lengths(rows: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->i", rows, rows)
    return squares
