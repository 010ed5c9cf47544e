"""Each penalty against its formula."""

from itertools import product

import numpy as np
import pytest

from conformald.optim import Objective, Squared, solve
from service_tests import reference
from service_tests.optim.families import every_penalty_name, generator, penalties, regression

NORMS = pytest.mark.parametrize("name", ["lasso", "group_lasso", "linf", "slope", "total_variation"])


@every_penalty_name
def test_value_follows_the_formula(penalty_name):
    penalty, coef = penalties(8)[penalty_name], generator(penalty_name).normal(size=8)
    assert penalty.value(coef) == pytest.approx(reference.penalty_value(penalty, coef), rel=1e-12)


@NORMS
def test_shrink_removes_the_projection_on_the_dual_ball(name):
    """By definition, what is removed lies in the ball and attains the norm of what is left."""
    rng = generator(name)
    for _ in range(60):
        width = int(rng.integers(2, 12))
        penalty = penalties(width, 10 ** rng.uniform(-1.5, 1))[name]
        point = np.round(rng.normal(size=width) * 2, rng.choice([0, 8]))  # whole numbers tie
        shrunk = penalty.shrink(point)
        assert reference.penalty_conjugate(penalty, point - shrunk) == 0
        assert (point - shrunk) @ shrunk == pytest.approx(reference.penalty_value(penalty, shrunk), abs=1e-11)


@NORMS
def test_dual_norm_is_the_strength_at_which_the_fit_goes_flat(name):
    design, target, _ = regression(generator(name), 30, 7)
    if name == "total_variation":
        design -= design.mean(axis=1, keepdims=True)  # so that the unpenalised constant fits nothing
    largest = penalties(7)[name].dual_norm(target @ design)

    def norm_of_fit(strength):
        penalty = penalties(7, strength)[name]
        return reference.penalty_value(
            penalty, solve(design, target, Objective(Squared(), penalty, False)).coef
        )

    assert norm_of_fit(1.01 * largest) < 1e-9 < 1e-3 < norm_of_fit(0.99 * largest)


@NORMS
def test_no_signs_take_the_dual_norm_past_its_bound(name):
    penalty, sizes = penalties(5)[name], generator(name).random(5)
    largest = max(penalty.dual_norm(sizes * signs) for signs in product((-1, 1), repeat=5))
    assert largest <= penalty.dual_norm_within(sizes) <= 2 * largest
