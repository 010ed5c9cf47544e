"""A design matrix, with or without a query row below it. The matrix itself is never copied."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.interrupt import checkpoint
from conformald.optim.rounding import SAFE_LENGTH, add_products, euclidean

_BLOCK_CELLS = 1 << 18
_LEVEL = 1e-11


class Design:
    def __init__(self, matrix: Floats) -> None:
        self.matrix = np.asarray(matrix)  # a plain view: indexing a memmap is slow
        self.n_rows: int = self.matrix.shape[0]
        self.n_columns: int = self.matrix.shape[1]

    @property
    def wide(self) -> bool:
        """Whether the n×n kernel is clearly cheaper to factor than the p×p Gram matrix."""
        return self.n_columns > max(1.2 * self.n_rows, 100)

    def apply(self, coef: Floats) -> Floats:
        """Aβ."""
        return self.matrix @ coef

    def correlate(self, dual: Floats) -> Floats:
        """Aᵀg."""
        return dual @ self.matrix

    def correlate_closely(self, dual: Floats, balanced: bool) -> Floats:
        """Aᵀg as if summed with twice the digits. If `balanced`, what is left of g's mean is taken off."""
        sums, errors = np.zeros(self.n_columns), np.zeros(self.n_columns)
        for rows, block in self.blocks():
            add_products(np.array(dual[rows]), np.array(block, order="C"), sums, errors)
        if balanced:
            mean = math.fsum(dual.tolist()) / self.n_rows
            errors -= mean * self.correlate(np.ones(self.n_rows))
        return sums + errors

    def columns(self, indices: Ints) -> Floats:
        return self.matrix.take(indices, axis=1)

    def rows(self, indices: Ints) -> Floats:
        return self.matrix.take(indices, axis=0)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """The rows, a few at a time, so that temporaries stay small."""
        count = len(self.matrix)
        size = max(_BLOCK_CELLS // max(self.n_columns, 1), 16 if self.wide else self.n_columns)
        for start in range(0, count, size):
            checkpoint()
            rows = slice(start, min(start + size, count))
            yield rows, self.matrix[rows]

    def blocks_of(self, indices: Ints) -> Iterator[tuple[slice, Floats]]:
        """The rows at `indices`, a few at a time, each block with its place among them."""
        size = max(_BLOCK_CELLS // max(self.n_columns, 1), 16)
        for start in range(0, indices.size, size):
            checkpoint()
            yield slice(start, start + size), self.rows(indices[start : start + size])

    @cached_property
    def column_norms(self) -> Floats:
        norms: Floats = np.sqrt(np.einsum("ij,ij->j", self.matrix, self.matrix))
        small = np.flatnonzero(norms < SAFE_LENGTH)
        for column in np.intersect1d(small, np.flatnonzero(self.matrix.any(axis=0))) if small.size else ():
            norms[column] = euclidean(self.matrix[:, column])
        return norms

    @cached_property
    def size(self) -> float:
        """The Frobenius norm."""
        return euclidean(self.column_norms)

    @cached_property
    def row_sums(self) -> Floats:
        return self.apply(np.ones(self.n_columns))

    def sums_nearly_level(self, fit_intercept: bool) -> bool:
        """Whether the rows' sums are all but equal (or, with no intercept, zero), and yet not exactly so."""
        sums = self.row_sums
        if euclidean(sums - sums.mean() * fit_intercept) > _LEVEL * self.column_norms.sum():
            return False
        level = (-self.matrix[0]).tolist() if fit_intercept else []
        return any(math.fsum(row + level) for _, block in self.blocks() for row in block.tolist())

    def centre(self, weights: Floats, fit_intercept: bool) -> Floats:
        """The weighted column means if there is an intercept to absorb them, or else the origin."""
        return self.correlate(weights / weights.sum()) if fit_intercept else np.zeros(self.n_columns)

    def gram(self, weights: Floats, centre: Floats) -> Floats:
        """Σ w_i (x_i − centre)(x_i − centre)ᵀ."""
        roots = np.sqrt(weights)
        gram = np.zeros((self.n_columns, self.n_columns))
        for rows, block in self.blocks():
            scaled = block - centre
            scaled *= roots[rows, None]
            gram += scaled.T @ scaled
        return gram

    def kernel(self, weights: Floats, centred: bool) -> Floats:
        """Inner products of the rows, about their weighted mean if `centred`."""
        if not centred:
            return self._plain_kernel
        kernel, shares = self._centred_kernel, weights / weights.sum()
        pull = kernel @ shares
        recentred: Floats = kernel - pull - pull[:, None] + shares @ pull
        return recentred

    @cached_property
    def _origin(self) -> Floats:
        origin: Floats = self.matrix.mean(axis=0)
        return origin

    @cached_property
    def _plain_kernel(self) -> Floats:
        return self.matrix @ self.matrix.T

    @cached_property
    def _centred_kernel(self) -> Floats:
        kernel = np.zeros((self.n_rows, self.n_rows))
        for start in range(0, self.n_columns, 2048):
            checkpoint()
            block = self.matrix[:, start : start + 2048] - self._origin[start : start + 2048]
            kernel += block @ block.T
        return kernel


class AugmentedDesign(Design):
    """The rows of `training` and then `query`. What `training` has cached is reused."""

    def __init__(self, training: Design, query: Floats) -> None:
        self.training, self.query, self.matrix = training, query, training.matrix
        self.n_rows, self.n_columns = training.n_rows + 1, training.n_columns
        self.column_norms = np.hypot(training.column_norms, query)

    def apply(self, coef: Floats) -> Floats:
        fitted = np.empty(self.n_rows)
        np.dot(self.matrix, coef, out=fitted[:-1])
        fitted[-1] = self.query.dot(coef)
        return fitted

    def correlate(self, dual: Floats) -> Floats:
        correlations: Floats = dual[:-1].dot(self.matrix) + dual[-1] * self.query
        return correlations

    def columns(self, indices: Ints) -> Floats:
        return np.vstack([self.training.columns(indices), self.query[indices]])

    def rows(self, indices: Ints) -> Floats:
        rows = self.matrix.take(indices, axis=0, mode="clip")
        rows[indices == len(self.matrix)] = self.query
        return rows

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        yield from self.training.blocks()
        yield slice(self.n_rows - 1, self.n_rows), self.query[None]

    def _bordered(self, kernel: Floats, origin: Floats) -> Floats:
        query = self.query - origin
        border = self.apply(query) - origin @ query
        return np.block([[kernel, border[:-1, None]], [border]])

    @cached_property
    def _plain_kernel(self) -> Floats:
        return self._bordered(self.training._plain_kernel, np.zeros(self.n_columns))

    @cached_property
    def _centred_kernel(self) -> Floats:
        return self._bordered(self.training._centred_kernel, self.training._origin)
