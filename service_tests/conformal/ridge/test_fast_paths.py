"""Every shortcut against the general path or against brute force."""

from dataclasses import replace

import numpy as np
import pytest

from conformald.conformal import Interval, SetOptions
from conformald.optim import GroupLasso
from service_tests.conformal.helpers import Case, assert_certificate_holds, length, slack
from service_tests.optim.families import generator


def assert_same_set(answer, other):
    """Each encloses the exact set, so each inner set lies within the other's outer set."""
    for first, second in ((answer, other), (other, answer)):
        assert first.inner
        for lower, upper in first.inner:
            assert any(a <= lower and upper <= b for a, b in second.intervals)


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(("rows", "width"), [(30, 4), (60, 20), (4000, 3), (25, 150)])
def test_ridge_in_closed_form(rows, width, fit_intercept, side):
    plain = Case.random("squared", "ridge", rows, width, fit_intercept=fit_intercept)
    for query in plain.query * np.array([[0.1], [1.0], [1.5], [rows**0.5 / 3]]):
        answer, general = (
            plain.engine.predict(query, [0.2], SetOptions(side=side, detail=detail))[0]
            for detail in ("summary", "path")
        )
        assert_same_set(answer, general)
        assert assert_certificate_holds(answer, replace(plain, query=query).brute_force(side)) >= 6
    if side == "both":
        assert replace(plain, query=0.1 * plain.query).predict().solves == 1, "no search was needed"


@pytest.mark.parametrize(("count", "width"), [(60, 4), (90, 40), (60, 150)])
def test_a_batch_gives_each_row_the_sets_it_gets_alone(count, width):
    engine = Case.random("squared", "ridge", count, width, groups=np.resize([0, 1, 0, 1, -1], count)).engine
    rows = 0.5 * generator(width).normal(size=(20, width))
    groups, alphas, options = np.resize([0, 1, 1], 20), [0.3, 0.1], SetOptions()
    groups[3] = 7
    batch = engine.closed_form(rows, alphas, options, groups)
    assert np.isnan(batch[3]).all(), "a group with no rows is left to the general path"
    for at in np.flatnonzero(groups != 7):
        alone = engine.predict(rows[at], alphas, options, int(groups[at]))
        expected = [[found.prediction, *found.intervals[0], *found.inner[0]] for found in alone]
        np.testing.assert_allclose(batch[at, :, :5], expected, rtol=0, atol=0 if engine.row_wise else 1e-9)


def as_singleton_groups(case):
    """The same objective in a form that no shortcut serves."""
    penalty, width = case.objective.penalty, len(case.query)
    singletons = tuple((column,) for column in range(width))
    general = GroupLasso(penalty.l1 or 1e-14, singletons, (1.0,) * width, penalty.l2)
    return replace(case, objective=replace(case.objective, penalty=general))


@pytest.mark.parametrize(
    ("loss", "penalty", "rows", "width"),
    [
        ("logcosh", "ridge", 200, 6),
        ("linex", "ridge", 200, 6),
        ("huber", "ridge", 200, 6),
        ("logcosh", "ridge", 20, 120),
        ("squared", "lasso", 200, 6),
        ("squared", "lasso", 12, 150),
        ("squared", "elastic_net", 12, 150),
    ],
)
def test_cached_factors_and_working_sets_give_the_general_answer(loss, penalty, rows, width):
    case = Case.random(loss, penalty, rows, width)
    answer = case.predict()
    assert slack(answer) <= 1e-3 * length(answer.intervals)
    assert_same_set(answer, as_singleton_groups(case).predict(slack_share=0.01))


def test_a_column_that_only_the_query_uses_joins_the_working_set():
    case = Case.random("squared", "lasso", 25, 300)
    unused = np.arange(300) == 299
    case = replace(case, design=case.design * ~unused, query=np.where(unused, 6.0, case.query))
    knots = case.predict(detail="witness", bounds=Interval(-30.0, 30.0)).path.knots
    assert any(knot.coef[-1] != 0 for knot in knots)
    assert all(abs(case.gap_at(knot.z, knot.coef, knot.intercept, knot.dual)) < 1e-6 for knot in knots)


@pytest.mark.parametrize("side", ["both", "lower"])
def test_many_rows_are_ranked_from_those_near_the_quantile(side):
    case = Case.random("squared", "lasso", 1800, 3)
    assert assert_certificate_holds(case.predict(side=side), case.brute_force(side), distances=()) >= 2
