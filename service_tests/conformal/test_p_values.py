"""Bounds on p-values against brute force."""

from dataclasses import replace

import numpy as np
import pytest

from conformald.errors import InvalidInput
from service_tests.conformal.helpers import Case
from service_tests.optim.families import LOSSES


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
