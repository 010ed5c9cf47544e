"""A random sample is covered however its file is sorted or grouped."""

import numpy as np
import pytest

from conformald.modeling import BatchRequest, Model, ModelLimits, ModelSettings
from conformald.modeling.fitting import fit_table
from conformald.modeling.state import pack
from conformald.tables import encode_rows, from_arrays

ROWS, QUERIES, SAMPLES = 37, 200, 120
EXACT = 1 - 3 / 31  # at alpha 0.1, with 30 rows ranked


def skewed(rng, n):
    return rng.normal(size=(n, 1)), rng.exponential(size=n)


def fanning(rng, n):
    x = rng.lognormal(size=n)
    return x[:, None], x * rng.normal(size=n)


def shops(rng, n):
    shop = rng.choice(3, size=n, p=[0.1, 0.3, 0.6])
    return np.column_stack([shop, rng.normal(size=n)]), rng.normal(size=n) * np.array([20, 3, 1])[shop]


def yes_or_no(rng, n):
    x = rng.normal(size=n)
    return x[:, None], (rng.random(n) < 1 / (1 + np.exp(2 - x))).astype(float)


# How rows are drawn, and what their file is sorted by.
FILES = {
    "largest target first": (skewed, lambda X, y: -y),
    "smallest target first": (skewed, lambda X, y: y),
    "by a feature": (fanning, lambda X, y: -X[:, 0]),
    "grouped": (shops, lambda X, y: X[:, 0]),
    "by a target of two values": (yes_or_no, lambda X, y: -100 * y + X[:, 0]),
}


def standard_errors_off(file, rule):
    draw, key = FILES[file]
    shares = []
    for seed in range(SAMPLES):
        rng = np.random.default_rng(seed)
        (X, y), (queries, truths) = draw(rng, ROWS), draw(rng, QUERIES)
        order = np.argsort(key(X, y), kind="stable")
        fitted = fit_table(from_arrays(X[order], y[order]), ModelSettings(dataset="d"), ModelLimits(), rule)
        model, request = Model(pack(fitted), "m", 1), BatchRequest(rows=queries.tolist())
        table = model.sets(encode_rows(model.known, request.rows), [0.1], request)
        sets = (table.sets(row)[0].intervals for row in range(QUERIES))
        shares.append(np.mean([any(a <= z <= b for a, b in s) for s, z in zip(sets, truths, strict=True)]))
    return (np.mean(shares) - EXACT) / (np.std(shares) / np.sqrt(SAMPLES))


@pytest.mark.parametrize("file", FILES)
def test_an_ordered_file_is_covered_neither_less_nor_more(file):
    assert abs(standard_errors_off(file, "content")) < 3.3


def test_fixed_positions_fail_this_test():
    assert standard_errors_off("largest target first", "position") < -5
