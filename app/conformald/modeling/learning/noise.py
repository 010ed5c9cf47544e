"""How the noise follows the row: a log-linear fit to the sizes of the holdout's leave-one-out errors."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from conformald.arrays import Floats, Ints
from conformald.interrupt import checkpoint
from conformald.modeling.learning.columns import Kind
from conformald.modeling.learning.prior import Shares, memberships, shared_out

SHARES: Shares = dict.fromkeys((Kind.PLACE, Kind.FLAG, Kind.LEVEL), (0, 0.1)) | {
    Kind.MISSING: (0, 0.3),
    Kind.WAVE: (1, 0.04),
    Kind.STEP: (2, 0.01),
}
RAMPS = np.linspace(-2.5, 2, 10)
OF_MEAN, OF_RAMP, OF_BUMPS = 0.08, 0.015, 0.03
BUMPS = 60
MAX_INPUTS = 400
GROUP_SPREAD, FEATURE_SPREAD = 1.0, 1.0
DISPERSION = 0.7  # the variance of an error's size over its mean; 0.57 for normal errors, 1 for Laplace's
LARGEST_SIZE = 6.0
ROUNDS = 12


def n_inputs(n_columns: int, n_landmarks: int) -> int:
    return 2 + len(RAMPS) + min(n_landmarks, BUMPS) + n_columns


def noise_inputs(values: Floats, mean: Floats, bumps: Floats) -> Floats:
    """A constant, the prediction and ramps in it, the first landmarks' columns, and the row's own columns."""
    level = np.clip(mean, -3, 3)[:, None]
    ramps = np.clip(2 * (level - RAMPS), 0, 1)
    return np.hstack([np.ones_like(level), level, ramps, bumps[:, :BUMPS], np.clip(values, -3, 3)])


def fit_noise(inputs: Floats, layout: tuple[Ints, Ints], sizes: Floats) -> Floats:
    """Coefficients of the inputs for the log of the expected size.

    Fisher scoring of a quasi-likelihood, in turn with that of the evidence for each group's and each
    feature's prior variance.
    """
    own, own_groups, own_weights = shared_out(SHARES, *layout)
    first = inputs.shape[1] - len(layout[0])
    n_bumps = first - 2 - len(RAMPS)
    centred = inputs - inputs.mean(axis=0)
    variances = np.mean(centred**2, axis=0)
    bump = OF_BUMPS / (variances[first - n_bumps : first].sum() + 1e-9)
    columns = np.r_[1:first, first + own]
    weights = np.r_[OF_MEAN, np.full(len(RAMPS), OF_RAMP), np.full(n_bumps, bump), own_weights]
    groups = np.r_[3, np.full(len(RAMPS), 4), np.full(n_bumps, 5), own_groups]
    owners = np.r_[np.full(first - 1, -1), layout[1][own]]
    kept = np.argsort(-(weights * variances[columns]).astype(np.float32), kind="stable")[:MAX_INPUTS]
    parts = memberships([(groups[kept], GROUP_SPREAD), (owners[kept], FEATURE_SPREAD)])[0].toarray()
    design = centred[:, columns[kept]] * np.sqrt(weights[kept])
    information, identity = design.T @ design / DISPERSION, np.eye(len(kept))
    level, slopes, theta = np.log(sizes.mean()), np.zeros(len(kept)), np.zeros(parts.shape[1])
    for _ in range(ROUNDS):
        checkpoint()
        spread = np.exp(parts @ theta / 2)
        covariance = cho_solve(cho_factor(information * np.outer(spread, spread) + identity), identity)
        for _ in range(3):
            surprise = np.minimum(sizes * np.exp(-level - design @ slopes), LARGEST_SIZE) - 1
            level += 0.7 * surprise.mean()
            pull = spread * ((surprise - surprise.mean()) @ design) / DISPERSION - slopes / spread
            slopes += 0.7 * spread * (covariance @ pull)
        slope = parts.T @ ((slopes / spread) ** 2 + covariance.diagonal() - 1) / 2 - theta
        curvature = parts.T @ (identity - covariance) ** 2 @ parts / 2 + np.eye(len(theta))
        theta += np.clip(0.7 * np.linalg.solve(curvature, slope), -0.5, 0.5)
    coefficients = np.zeros(inputs.shape[1])
    coefficients[columns[kept]] = slopes * np.sqrt(weights[kept])
    coefficients[0] = level - inputs.mean(axis=0) @ coefficients
    return coefficients
