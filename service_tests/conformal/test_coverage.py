"""Coverage at a coarse ε, where the paper's approximate set loses it and the certified answer keeps it."""

import math

import numpy as np

from conformald.conformal import Interval
from conformald.optim import ElasticNet, Objective, Squared
from service_tests.conformal.helpers import Case, holds

DRAWS, ALPHA = 300, 0.1


def test_the_answer_covers_where_the_approximate_set_does_not():
    rng = np.random.default_rng(0)
    covered = dict.fromkeys(["grid", "adaptive", "approximate"], 0)
    for _ in range(DRAWS):
        design = rng.normal(size=(101, 50))
        target = design @ rng.normal(size=50) + rng.normal(size=101)
        case = Case(design[:-1], target[:-1], design[-1], Objective(Squared(), ElasticNet(0.0, 1.0), False))
        epsilon, reach = 1e-2 * case.target @ case.target, 2 * np.abs(case.target).max()
        grid = case.predict(ALPHA, method="grid", epsilon=epsilon, bounds=Interval(-reach, reach))
        covered["grid"] += holds(grid.intervals, target[-1])
        covered["approximate"] += holds(grid.approximate, target[-1])
        covered["adaptive"] += holds(case.predict(ALPHA, epsilon=epsilon).intervals, target[-1])
    coverage = {name: count / DRAWS for name, count in covered.items()}

    sampling_error = 2 * math.sqrt(ALPHA * (1 - ALPHA) / DRAWS)
    assert coverage["grid"] >= 1 - ALPHA - sampling_error
    assert abs(coverage["adaptive"] - (1 - ALPHA)) <= sampling_error
    assert coverage["approximate"] < 0.75
