"""Ridge regression tuned by leaving one row out, in closed form.

It is the whole of tuning for the default model. For the others it gives the size of the noise.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from conformald.arrays import Floats
from conformald.modeling.tuning.sample import Sample
from conformald.modeling.tuning.shrinkage import believed_factor, log_posterior

# Under a normal prior on β the best strength is (1 − R²)/R² times the columns' total variance, for any n.
_PRIOR_NOISE_TO_SIGNAL = 0.25
_LOG_FACTORS = np.log(10) * np.arange(-8, 2.6, 0.25)
_NEGLIGIBLE = 1e-11
# The least noise to assume, as a share of the targets' spread.
_LEAST_NOISE = 1e-4


class Pilot(NamedTuple):
    strength: float
    noise: float  # a robust standard deviation of the left-out residuals
    skewness: float  # of those residuals


def run_pilot(sample: Sample) -> Pilot:
    guess = _PRIOR_NOISE_TO_SIGNAL * sample.variance
    if not sample.has_spread:
        return Pilot(guess, sample.spread, 0.0)
    left_out = _LeftOutResiduals(sample)
    floor = _NEGLIGIBLE * sample.spread
    errors = np.abs(left_out(guess * np.exp(_LOG_FACTORS))).mean(axis=1) + floor
    strength = guess * believed_factor(_LOG_FACTORS, log_posterior(_LOG_FACTORS, errors, len(sample.target)))

    residuals = left_out(np.array([strength]))[0] / sample.spread
    root_mean_square = max(float(np.sqrt(np.mean(residuals**2))), _LEAST_NOISE)
    # The median misleads when most targets are tied, hence the floor.
    noise = max(1.4826 * float(np.median(np.abs(residuals))), root_mean_square / 10)
    skewness = float(np.mean((residuals / root_mean_square) ** 3))
    return Pilot(strength, noise * sample.spread, skewness)


class _LeftOutResiduals:
    """With X Xᵀ = U diag(e) Uᵀ, the residual of a row that is left out is rᵢ / (1 − hᵢ).

    Both parts are summed from the shares λ/(e + λ) that the fit leaves, so that nothing cancels when
    the fit nearly interpolates.
    """

    def __init__(self, sample: Sample) -> None:
        design = sample.design
        if design.shape[1] >= len(design):
            eigenvalues, basis = scipy.linalg.eigh(design @ design.T)
        else:
            basis, singular_values, _ = np.linalg.svd(design, full_matrices=False)
            eigenvalues = singular_values**2
        kept = eigenvalues > _NEGLIGIBLE * eigenvalues.max(initial=0.0)
        self._eigenvalues, self._basis = eigenvalues[kept], basis[:, kept]
        self._coordinates = self._basis.T @ sample.deviations
        self._rest = sample.deviations - self._basis @ self._coordinates
        self._room = 1 - sample.fit_intercept / len(design) - np.square(self._basis).sum(axis=1)
        interpolated = self._room < 1e-8
        self._rest[interpolated] = self._room[interpolated] = 0.0

    def __call__(self, strengths: Floats) -> Floats:
        """The residuals, of shape (strengths, rows)."""
        left = strengths[:, None] / (self._eigenvalues + strengths[:, None])
        residuals: Floats = self._rest + (left * self._coordinates) @ self._basis.T
        residuals /= self._room + left @ np.square(self._basis).T
        return residuals
