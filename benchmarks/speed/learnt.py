"""What `auto` costs, beside MAPIE's CV+ around boosted trees. All in this process, in processor time."""

import time

from benchmarks.real_tables.peers import catboost, fit_cv_plus, lightgbm, matrices
from benchmarks.real_tables.tables import SOURCES, split
from benchmarks.speed.report import compared, comparisons, seconds, table
from conformald.estimator import FullConformalRegressor

TABLES = ("diamonds", "CPS1988")
SIZES = (800, 5_000)
GROWING_SIZES = (5_000, 15_000, 50_000)
QUERIES = 1_000


def timed(function, *arguments):
    """The processor time of a call, which other work on the machine changes little, and its result."""
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def fastest(function, *arguments):
    return min(timed(function, *arguments)[0] for _ in range(3))


def drawn(name, n_rows):
    features, target = SOURCES[name].features_and_target()
    train = split(len(target), n_rows, 0)[0]
    return features.iloc[train], target[train], features.drop(index=train).sample(QUERIES, random_state=0)


def beside_peers(name, n_rows):
    train, target, queries = drawn(name, n_rows)
    X, new = matrices(train, queries)
    fit, model = timed(FullConformalRegressor().fit, train, target)
    peer_fit, _ = timed(fit_cv_plus, catboost, X, target)
    sets = fastest(model.predict_interval, queries)
    peer_sets = fastest(fit_cv_plus(lightgbm, X, target).predict_interval, new)
    return [
        compared(f"Fit {name}, {n_rows:,} rows", fit, "CV+ CatBoost", peer_fit),
        compared(f"{QUERIES:,} sets from it", sets, "CV+ LightGBM", peer_sets),
    ]


def growth(n_rows):
    train, target, queries = drawn(TABLES[0], n_rows)
    fit, model = timed(FullConformalRegressor().fit, train, target)
    return f"{n_rows:,}", seconds(fit), seconds(fastest(model.predict_interval, queries))


def measure(shrink):
    FullConformalRegressor().fit(*drawn(TABLES[0], 100)[:2])  # pays for the imports
    lines = [line for name in TABLES for n_rows in SIZES for line in beside_peers(name, n_rows // shrink)]
    growing = [growth(n_rows // shrink) for n_rows in GROWING_SIZES]
    return f"{comparisons(lines)}\n\n{table((f'Rows of {TABLES[0]}', 'Fit', f'{QUERIES:,} sets'), growing)}"
