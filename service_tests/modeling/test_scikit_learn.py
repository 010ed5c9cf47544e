"""The rules in docs/models.md that turn scikit-learn's alpha into a strength."""

import pytest
from sklearn.linear_model import ElasticNet, Lasso, QuantileRegressor, Ridge

from service_tests.modeling.helpers import fit, linear_data

N = 45
ALPHA = 0.2
CARRIED_OVER = {
    "Ridge": (Ridge(ALPHA), {"penalty": {"kind": "ridge", "strength": ALPHA}}),
    "Lasso": (Lasso(ALPHA, tol=1e-12), {"penalty": {"kind": "lasso", "strength": N * ALPHA}}),
    "ElasticNet": (
        ElasticNet(ALPHA, l1_ratio=0.3, tol=1e-12),
        {"penalty": {"kind": "elastic_net", "strength": N * ALPHA, "l1_ratio": 0.3}},
    ),
    "QuantileRegressor": (
        QuantileRegressor(quantile=0.7, alpha=ALPHA),
        {"loss": {"kind": "quantile", "tau": 0.7}, "penalty": {"kind": "lasso", "strength": N * ALPHA}},
    ),
}


@pytest.mark.parametrize(("estimator", "settings"), CARRIED_OVER.values(), ids=CARRIED_OVER)
def test_the_same_model_results(estimator, settings):
    X, y = linear_data(N, p=5)
    estimator.fit(X, y + 3)
    description = fit(X, y + 3, standardize=False, **settings).describe()
    assert list(description.coef.values()) == pytest.approx(estimator.coef_, abs=1e-5)
    assert description.intercept == pytest.approx(estimator.intercept_, abs=1e-5)
