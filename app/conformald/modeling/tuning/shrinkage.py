"""Cross-validation that a handful of rows cannot lead far astray."""

import numpy as np

from conformald.arrays import Floats

_PRIOR_WIDTH = 0.7
# Validation errors share their training rows, so each is worth less than an independent one.
_ROW_WEIGHT = 0.7


def log_posterior(log_factors: Floats, errors: Floats, n_rows: int) -> Floats:
    """How much to believe in each strength, given its mean validation error over `n_rows` rows.

    A strength is a prior guess times a factor. The factor's logarithm has a Cauchy prior, whose heavy
    tails give way to clear evidence, and the errors have a Laplace likelihood.
    """
    belief: Floats = -_ROW_WEIGHT * n_rows * np.log(errors) - np.log1p((log_factors / _PRIOR_WIDTH) ** 2)
    return belief


def believed_factor(log_factors: Floats, belief: Floats) -> float:
    """The posterior's geometric mean, which unlike its peak does not jump when the data change a little."""
    weights = np.exp(belief - belief.max())
    return float(np.exp(weights @ log_factors / weights.sum()))
