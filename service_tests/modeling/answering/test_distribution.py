"""Quantiles, and the probability of a threshold."""

import numpy as np
import pytest

from conformald.schemas.distribution import DistributionRequest
from service_tests.modeling.helpers import PLAIN, codes, fit, linear_data, ridge_residuals


def distribution(model, x, **request):
    return model.distribution(DistributionRequest(x=list(map(float, x)), **request))


def test_limits_and_probabilities_are_those_of_refits():
    X, y = linear_data(40)
    found = distribution(
        fit(X[:39], y[:39], **PLAIN), X[39], levels=[0.1, 0.5, 0.9], thresholds=y[:9].tolist()
    )

    def n_below(z):
        residuals = ridge_residuals(X[:39], y[:39], X[39], z, 1.0)
        return np.sum(residuals[:-1] < residuals[-1])

    for limits, rank in zip(found.quantiles, (4, 20, 36), strict=True):
        assert n_below(limits.lower) == rank - 1 == n_below(limits.lower + 1e-4) - 1
        assert n_below(limits.upper) == rank == n_below(limits.upper - 1e-4) + 1
    for each in found.probabilities:
        assert (40 * each.lower, 40 * each.upper - 1) == pytest.approx([n_below(each.threshold)] * 2)


@pytest.mark.parametrize("settings", [{}, {"preset": "auto"}])
def test_quantiles_are_calibrated_under_skewed_noise(settings):
    levels, below = [0.05, 0.25, 0.5, 0.75, 0.95], []
    for seed in range(8):
        random = np.random.default_rng(seed)
        X = random.normal(size=(260, 2))
        y = X[:, 0] + np.exp(X[:, 1] / 2) * random.exponential(size=260)
        model = fit(X[:200], y[:200], **settings)
        for x, z in zip(X[200:], y[200:], strict=True):
            below.append(
                [[z < q.lower, z <= q.upper] for q in distribution(model, x, levels=levels).quantiles]
            )
    for level, shares in zip(levels, np.mean(below, axis=0), strict=True):
        error = np.sqrt(level * (1 - level) * (1 / 480 + 1 / (8 * 80)))  # of the test rows, and the ranked
        assert shares == pytest.approx([level, level], abs=3 * error)


def test_impossible_thresholds_are_certain():
    X, y = linear_data(40)
    model = fit(X, np.exp(y), target_transform="log", bounds={"upper": 50})
    found = distribution(model, [0, 0, 0], levels=[0.001], thresholds=[-1, 0, 50])
    assert [(each.lower, each.upper) for each in found.probabilities] == [(0, 0), (0, 0), (1, 1)]
    assert (found.quantiles[0].lower, codes(found)) == (0, ["alpha_too_small"])


def test_a_model_without_a_proof_claims_nothing():
    model = fit(*linear_data(30), loss={"kind": "absolute"}, penalty={"kind": "lasso"})
    found = distribution(model, [0, 0, 0], levels=[0.5], thresholds=[0])
    assert (found.quantiles[0].encloses, found.probabilities[0].lower, found.probabilities[0].upper) == (
        "unproven",
        0,
        1,
    )
