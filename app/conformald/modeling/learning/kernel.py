"""The Matérn-3/2 kernel, and the factorisations that go with it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

Matrix = NDArray[np.floating[Any]]  # the search works in single precision where it can


def squared_distances(a: Matrix, b: Matrix) -> Matrix:
    squares = a @ b.T
    squares *= -2
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return squares


def matern(squares: Matrix) -> tuple[Matrix, Matrix]:
    """(1 + d)·exp(−d), and exp(−d), which is −2 times its slope in d². Overwrites the squares d²."""
    distance = np.sqrt(np.clip(squares, 0, 900, out=squares), out=squares)  # further, exp turns slow
    decay = np.negative(distance)
    np.exp(decay, out=decay)
    distance += 1
    distance *= decay
    return distance, decay


def inverse_root(matrix: Matrix) -> Matrix:
    """The lower triangular R with RᵀR = matrix⁻¹. Overwrites the matrix."""
    root = cholesky_root(matrix)
    if not len(root):
        return root
    inverse: Matrix = get_lapack_funcs("trtri", (root,))(root, lower=True, overwrite_c=True)[0]
    return inverse


def cholesky_root(matrix: Matrix) -> Matrix:
    """The lower triangular L with LLᵀ = matrix. Overwrites the matrix."""
    root: Matrix
    root, failed = get_lapack_funcs("potrf", (matrix,))(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    return root
