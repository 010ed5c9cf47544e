from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import Matern

from conformald.modeling.learning.pilot import solve
from conformald.modeling.learning.prior import Weights
from conformald.modeling.learning.search import likelihood_slopes
from conformald.modeling.learning.warps import Powers

KERNEL = Matern(np.sqrt(3), nu=1.5)


def test_the_slopes_are_those_of_the_likelihood():
    random = np.random.default_rng(0)
    lines, inputs, target = random.normal(size=(12, 2)), random.normal(size=(12, 3)), random.normal(size=12)
    noise = random.uniform(0.2, 1, 12)

    def cost(change):
        a, b = lines * np.exp(change[:2] / 2), inputs * np.exp(change[2:5] / 2)
        covariance = 1 + a @ a.T + 0.7 * np.exp(change[5]) * KERNEL(b) + np.diag(noise + change[6:18])
        return -multivariate_normal(cov=covariance).logpdf(target + change[18:])

    found = np.hstack(likelihood_slopes(lines, inputs, 0.7, noise, target))
    np.testing.assert_allclose(found, approx_fprime(np.zeros(30), cost), atol=1e-5)


def test_left_out_errors_equal_refits():
    random = np.random.default_rng(0)
    values, target, noise = random.normal(size=(15, 2)), random.normal(size=15), random.uniform(0.2, 1, 15)
    weights = Weights(np.array([0.5, 0]), np.ones(2), 0.7, np.zeros(3))
    errors, _ = solve(values, weights, noise, target).left_out()
    covariance = 1 + 0.5 * np.outer(values[:, 0], values[:, 0]) + 0.7 * KERNEL(values) + np.diag(noise)
    for row, others in enumerate(~np.eye(15, dtype=bool)):
        refit = covariance[row, others] @ np.linalg.solve(covariance[others][:, others], target[others])
        assert errors[row] == pytest.approx(target[row] - refit)


def exactly(sources, images, point):
    piece = int(np.searchsorted(sources[1:-1], point, side="right"))
    a, b, c, d = map(Fraction, (*sources[piece : piece + 2], *images[piece : piece + 2]))
    return c + (Fraction(point) - a) * (d - c) / (b - a)


@pytest.mark.parametrize("seed", range(12))
def test_a_warp_rounds_outward_of_the_exact_broken_line(seed):
    random = np.random.default_rng(seed)
    draws = random.normal(size=60)
    shapes = [np.exp(3 * draws), np.clip(draws, 0, 1), 1e6 + draws, 100 - np.exp(draws)]
    targets = shapes[seed % 4] * 10.0 ** random.integers(-20, 20)
    warp = Powers.of(targets).warp(2 * random.normal(size=2))
    for sources, images, rounded in (
        (warp.targets, warp.values, warp.rounded_forward),
        (warp.values, warp.targets, warp.rounded_inverse),
    ):
        near = np.array(sources) * (1 + 1e-3 * random.normal(size=len(sources)))
        points = np.r_[sources, near, 0.0, -1e60, 1e60]
        for point, below, above in zip(points, rounded(points, -1), rounded(points, 1), strict=True):
            assert below <= exactly(sources, images, point) <= above
    ends = np.array([-np.inf, np.inf])
    assert warp.forward(ends).tolist() == warp.inverse(ends).tolist() == ends.tolist()
