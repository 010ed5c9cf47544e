"""The Matérn-3/2 kernel, and the factorisations that go with it."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_blas_funcs, get_lapack_funcs

Matrix = NDArray[np.floating[Any]]  # the search works in single precision where it can
_Same = TypeVar("_Same", bound=Matrix)
CACHED_CELLS = 30_000


def squared_distances(a: Matrix, b: Matrix) -> Matrix:
    squares = (-2 * a) @ b.T
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return squares


def kernel_between(a: Matrix, b: Matrix, amplitude: float = 1.0) -> Matrix:
    """amplitude·`matern` of `squared_distances`, in blocks that stay in the processor's cache."""
    kernel, of_a, of_b = (-2 * a) @ b.T, np.einsum("ij,ij->i", a, a), np.einsum("ij,ij->i", b, b)
    step = 1 + CACHED_CELLS // max(len(b), 1)
    for start in range(0, len(a), step):
        part = kernel[start : start + step]
        part += of_a[start : start + step, None]
        part += of_b
        np.multiply(matern(part)[0], amplitude, out=part)
    return kernel


def times_transposed_root(rows: Matrix, root: Matrix) -> Matrix:
    """rows·rootᵀ for a lower triangular root, in half the time of a full product."""
    if not rows.size:
        return rows
    # BLAS reads columns, and copying a stored root into them would cost more than one row's product.
    by_rows = root.flags.c_contiguous
    multiply = get_blas_funcs("trmm", (root, rows))
    product: Matrix = multiply(1.0, root.T if by_rows else root, rows.T, lower=not by_rows, trans_a=by_rows).T
    return product


def matern(squares: Matrix) -> tuple[Matrix, Matrix]:
    """(1 + d)·exp(−d), and exp(−d), which is −2 times its slope in d². Overwrites the squares d²."""
    distance = np.sqrt(np.clip(squares, 0, 900, out=squares), out=squares)  # further, exp turns slow
    decay = np.negative(distance)
    np.exp(decay, out=decay)
    distance += 1
    distance *= decay
    return distance, decay


def inverse_root(matrix: _Same) -> _Same:
    """The lower triangular R with RᵀR = matrix⁻¹. Overwrites the matrix."""
    root = cholesky_root(matrix)
    if not len(root):
        return root
    inverse: _Same = get_lapack_funcs("trtri", (root,))(root, lower=True, overwrite_c=True)[0]
    return inverse


def cholesky_root(matrix: _Same) -> _Same:
    """The lower triangular L with LLᵀ = matrix. Overwrites the matrix."""
    root: _Same
    root, failed = get_lapack_funcs("potrf", (matrix,))(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    return root
