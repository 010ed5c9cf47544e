"""Bounds on p-values against brute force."""

from dataclasses import replace

import numpy as np
import pytest

from conformald.conformal import Engine, SetOptions
from conformald.errors import InvalidInput
from conformald.optim import ElasticNet, Linex, Objective, TotalVariation, solve
from service_tests.conformal.helpers import Case, holds
from service_tests.optim.families import LOSSES, generator, regression


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
@pytest.mark.parametrize("loss", LOSSES)
def test_bounds_meet_at_the_exact_p_value(loss, side):
    score = "gradient" if loss == "linex" else "residual"
    case = Case.random(loss, "elastic_net", score=score, groups=np.resize([0, 0, 0, -1], 24))
    exact, candidates = case.brute_force(side), [2.5, -6.0, 0.3, -1.1]
    found = case.engine.p_values(case.query, candidates, side)
    assert [bounds.z for bounds in found] == candidates
    for z, lower, upper in found:
        least, most = map(float, exact.p_value_range(z))
        assert least <= lower <= upper <= most


def test_a_row_that_ties_with_the_query_counts():
    case = Case.random("squared", "lasso")
    case = replace(case, query=case.design[0])
    (found,) = case.engine.p_values(case.query, [case.target[0]])
    assert found.upper == float(case.brute_force().p_value_range(case.target[0])[1])


def test_without_a_proof_the_bounds_say_nothing():
    case = Case.random("absolute", "lasso")
    assert case.engine.p_values(case.query, [0.0]) == [(0.0, 1 / 25, 1.0)]


@pytest.mark.parametrize("loss", ["absolute", "quantile"])
def test_a_slope_with_two_values_is_refused_as_a_score(loss):
    with pytest.raises(InvalidInput, match="cannot rank"):
        Case.random(loss, "ridge", score="gradient").predict()


@pytest.mark.parametrize("loss", ["squared", "huber", "absolute"])
@pytest.mark.parametrize("error", [-2e-8, 2e-8])
def test_equal_rows_tie_though_they_are_encoded_with_other_last_digits(loss, error):
    """The first row's twin is ranked against it alone, so its target is an end of the exact set."""
    design, target, _ = regression(generator(), 30, 2)
    objective = Objective(LOSSES[loss], ElasticNet(0.0, 1e-3), True)
    groups, twin = np.minimum(np.arange(30), 1), target[0] + error
    fit = solve(design, target, objective)
    engine = Engine(design, target, objective, fit, rank_groups=groups, inexact_rows=True)
    assert engine.p_values(design[0], [twin])[0].upper == 1
    (found,) = engine.predict(design[0], [0.5], SetOptions())
    assert holds(found.intervals, twin)
    if loss == "squared":
        assert engine.sequential_p_values(design[:1], [twin])[1] == 1


def test_a_slope_that_overflows_leaves_the_bounds_open():
    """Total variation has its dual projected by LAPACK, which raises on what is not finite."""
    design, target, query = regression(generator(), 19, 3)
    objective = Objective(Linex(1.0), TotalVariation(1.0, 0.0), True)
    engine = Engine(design, target, objective, solve(design, target, objective))
    assert engine.p_values(query, [1e6])[0].lower == 1 / 20
