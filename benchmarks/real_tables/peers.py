"""Eight other ways to get intervals. Their figures take long to measure, so they are kept in peers.csv."""

from functools import partial

import numpy as np
import pandas as pd
from catboost import CatBoostRegressor
from crepes import ConformalRegressor
from crepes.extras import DifficultyEstimator
from lightgbm import LGBMRegressor
from mapie.regression import ConformalizedQuantileRegressor, CrossConformalRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import RidgeCV

from benchmarks.real_tables.tables import ALPHA, SOURCES, judge


def matrices(train, queries):
    """Filled and standardised numbers, then a 0/1 column for each label of the training rows."""
    both, known = pd.concat([train, queries], ignore_index=True), slice(len(train))
    numbers = both.select_dtypes("number").astype(float)
    numbers = numbers.fillna(numbers[known].median()).fillna(0)
    parts = [(numbers - numbers[known].mean()) / numbers[known].std().replace(0, 1)]
    for name in both.columns.drop(numbers.columns):
        flags = pd.get_dummies(both[name].astype(str))
        parts.append(flags.loc[:, flags[known].any()])
    return np.split(np.hstack(parts).astype(float), [len(train)])


def ridge(n_rows):
    return RidgeCV(np.logspace(-6, 3.5, 20))


def lightgbm(n_rows):
    return LGBMRegressor(
        n_estimators=500 if n_rows >= 5000 else 150,
        learning_rate=0.06,
        num_leaves=12,
        min_child_samples=int(np.clip(n_rows // 80, 3, 20)),
        min_data_in_bin=1,
        colsample_bytree=0.7,
        n_jobs=1,
        verbose=-1,
    )


def catboost(n_rows):
    return CatBoostRegressor(
        iterations=800 if n_rows >= 5000 else 250,
        learning_rate=0.08,
        depth=6 if n_rows >= 800 else 4,
        border_count=48,
        thread_count=1,
        verbose=0,
        allow_writing_files=False,
    )


def fit_cv_plus(model, X, y):
    regressor = CrossConformalRegressor(model(len(y)), confidence_level=1 - ALPHA, cv=5, random_state=0)
    return regressor.fit_conformalize(X, y)


def cv_plus(model, X, y, queries):
    return fit_cv_plus(model, X, y).predict_interval(queries)[1][..., 0]


def cv_plus_of_log(model, X, y, queries):
    return np.exp(cv_plus(model, X, np.log(y), queries))


def quantile_regression(X, y, queries):
    fitted = len(y) - max(len(y) // 4, 20)
    model = lightgbm(len(y)).set_params(objective="quantile", alpha=0.5)
    regressor = ConformalizedQuantileRegressor(model, confidence_level=1 - ALPHA)
    regressor.fit(X[:fitted], y[:fitted]).conformalize(X[fitted:], y[fitted:])
    return np.sort(regressor.predict_interval(queries, symmetric_correction=True)[1][..., 0])


def forest(X, y, queries, *, scaled):
    trees = RandomForestRegressor(100, max_features=0.5, oob_score=True, random_state=0).fit(X, y)
    errors, of_rows, of_queries = y - trees.oob_prediction_, None, None
    if scaled:
        neighbours = {"k": min(len(y) // 4, 25), "scaler": True, "oob": True, "beta": 0.1}
        difficulty = DifficultyEstimator().fit(X=X, residuals=errors, **neighbours)
        of_rows, of_queries = difficulty.apply(), difficulty.apply(queries)
    regressor = ConformalRegressor().fit(errors, sigmas=of_rows)
    return regressor.predict_int(trees.predict(queries), sigmas=of_queries, confidence=1 - ALPHA)


PEERS = {
    "MAPIE CV+ ridge": partial(cv_plus, ridge),
    "MAPIE CV+ LightGBM": partial(cv_plus, lightgbm),
    "MAPIE CV+ CatBoost": partial(cv_plus, catboost),
    "MAPIE CQR LightGBM": quantile_regression,
    "crepes forest": partial(forest, scaled=False),
    "crepes forest, scaled": partial(forest, scaled=True),
}
FOR_POSITIVE_TARGETS = {
    "MAPIE CV+ ridge, log target": partial(cv_plus_of_log, ridge),
    "MAPIE CV+ LightGBM, log target": partial(cv_plus_of_log, lightgbm),
}


def on_frames(peer, train, target, queries):
    X, new = matrices(train, queries)
    return peer(X, target, new)


def measure(name):
    features, target = SOURCES[name].features_and_target()
    return pd.DataFrame(
        {"table": name, "rows": n_rows, "method": method, **figures._asdict()}
        for method, peer in (PEERS | (FOR_POSITIVE_TARGETS if target.min() > 0 else {})).items()
        for n_rows, figures in judge(partial(on_frames, peer), features, target).items()
    )
