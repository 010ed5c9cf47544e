"""Knots, segments and their gaps, recomputed from the formulas."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from conformald.conformal import Interval
from conformald.errors import LimitExceeded
from service_tests.conformal.helpers import Case, holds, length, notice_codes
from service_tests.optim.families import LOSSES

ROUNDING = 1e-9  # of primal less dual


def pair_of(knot):
    return knot.coef, knot.intercept, knot.dual


@pytest.mark.parametrize("penalty", ["ridge", "lasso", "elastic_net", "slope", "total_variation"])
@pytest.mark.parametrize("loss", ["squared", "logcosh", "linex", "absolute"])
def test_a_witness_has_the_gaps_it_states(loss, penalty):
    case = Case.random(loss, penalty)
    answer = case.predict(epsilon=0.02, detail="witness")
    assert len(answer.path.knots) >= 3
    for knot in answer.path.knots:
        assert case.gap_at(knot.z, *pair_of(knot)) == pytest.approx(knot.gap, rel=1e-3, abs=ROUNDING)
        assert knot.gap <= answer.max_gap


def test_segments_tile_the_line_and_agree_with_the_sets():
    answer = Case.random("logcosh", "lasso").predict(epsilon=0.01, detail="path")
    segments = answer.path.segments
    assert (segments[0].lower, segments[-1].upper) == answer.searched
    assert all(left.upper == right.lower for left, right in pairwise(segments))
    for segment in segments[1:-1]:
        middle = (segment.lower + segment.upper) / 2
        assert holds(answer.intervals, middle) == (segment.verdict != "outside")
        assert holds(answer.inner, middle) == (segment.verdict == "inside")
    assert 0 < max(s.gap_bound for s in segments if s.verdict == "undecided") <= answer.max_gap


@pytest.mark.parametrize("loss", LOSSES)
def test_each_grid_cell_is_served_by_an_epsilon_solution(loss):
    case, epsilon = Case.random(loss, "elastic_net"), 0.3
    answer = case.predict(method="grid", epsilon=epsilon, detail="witness")
    assert answer.searched == pytest.approx((case.target.min(), case.target.max()))
    assert length([(s.lower, s.upper) for s in answer.path.segments]) == pytest.approx(np.ptp(case.target))
    for segment in answer.path.segments:
        middle = (segment.lower + segment.upper) / 2
        knot = min(answer.path.knots, key=lambda knot: abs(knot.z - middle))
        for z in (segment.lower, segment.upper):
            assert case.gap_at(z, *pair_of(knot)) - ROUNDING <= segment.gap_bound <= epsilon


def test_the_approximate_set_of_a_fine_grid_lies_within_the_wrap_and_near_the_exact_set():
    case = Case.random("squared", "ridge")
    answer = case.predict(method="grid", epsilon=1e-4, bounds=Interval(-6.0, 6.0))
    (outer,), (inner,), (exact,) = answer.intervals, answer.inner, case.predict().intervals
    lower, upper = answer.approximate[0].lower, answer.approximate[-1].upper
    assert outer.lower <= lower <= inner.lower < inner.upper <= upper <= outer.upper
    assert (lower, upper) == pytest.approx(exact, abs=0.01)
    assert answer.encloses == "everywhere"


def test_a_coarse_epsilon_is_reported():
    assert "coarse_epsilon" in notice_codes(
        Case.random("squared", "ridge").predict(method="grid", epsilon=1.0)
    )


@pytest.mark.parametrize("loss", ["squared", "linex", "absolute", "power-3"])
def test_too_fine_a_grid_is_refused_with_the_smallest_epsilon_that_works(loss):
    case, options = Case.random(loss, "ridge"), {"method": "grid", "max_knots": 40, "detail": "path"}
    with pytest.raises(LimitExceeded, match="max_knots") as refusal:
        case.predict(epsilon=1e-12, **options)
    smallest = float(re.search(r"would do is (\S+)\. ", str(refusal.value))[1])
    answer = case.predict(epsilon=smallest, **options)
    assert len(answer.path.knots) <= 40
    assert answer.max_gap <= smallest
    with pytest.raises(LimitExceeded):
        case.predict(epsilon=0.95 * smallest, **options)


def test_adaptive_knots_grow_no_faster_than_the_root_of_epsilon_under_the_absolute_loss():
    case, epsilons = Case.random("absolute", "ridge", 40), [1e-2, 1e-4, 1e-6, 1e-8]
    answers = [case.predict(epsilon=epsilon) for epsilon in epsilons]
    assert all(answer.max_gap <= answer.epsilon for answer in answers)
    for coarse, fine in pairwise(answers):
        assert fine.solves <= 10 * coarse.solves
    with pytest.raises(LimitExceeded):  # the grid's knots grow as 1/ε
        case.predict(method="grid", epsilon=epsilons[-1])


def test_a_grid_with_no_epsilon_refines_until_its_slack_is_met():
    case = Case.random("squared", "ridge", 60, 2)
    found = case.predict(0.1, method="grid")
    outer, inner = length(found.intervals), length(found.inner)
    assert 0 < outer - inner <= 1e-3 * outer
    assert found.max_gap == found.epsilon
    assert "slack_not_met" not in notice_codes(found)


def test_a_grid_with_no_epsilon_warns_when_its_knots_run_out():
    found = Case.random("squared", "ridge", 60, 2).predict(0.1, method="grid", max_knots=30)
    assert "slack_not_met" in notice_codes(found)


def test_a_grid_that_misses_the_set_says_so():
    case = Case.random("squared", "ridge", 200, 2)
    slope = np.linalg.lstsq(case.design, case.target - case.target.mean())[0]
    far = replace(case, query=slope * 3 * np.ptp(case.target) / (slope @ slope))
    found = far.predict(0.1, method="grid", epsilon=1e-2)
    assert found.intervals == ()
    assert "tail_unproven" in notice_codes(found)
