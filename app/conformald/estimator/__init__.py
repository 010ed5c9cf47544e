"""The service's models in this process, as a scikit-learn estimator."""

from conformald.estimator.answers import PredictedSets
from conformald.estimator.regressor import FullConformalRegressor

__all__ = ["FullConformalRegressor", "PredictedSets"]
