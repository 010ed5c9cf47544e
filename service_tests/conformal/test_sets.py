"""inner ⊆ exact set ⊆ answer, with the exact set found by refitting."""

import math
from dataclasses import replace

import numpy as np
import pytest

from conformald.conformal import REAL_LINE, Interval, SetOptions, rank_needed
from conformald.optim import Absolute, ElasticNet, Huber, Linex, LInf, Objective, Squared
from service_tests.conformal.helpers import Case, assert_certificate_holds, holds, length, notice_codes, slack
from service_tests.optim.families import LOSSES, generator, penalties

FLAT_LOSSES = ("absolute", "quantile")


def provable_pairs():
    """Each loss with the three usual penalties, and with two of the others in turn."""
    names = list(penalties(1))
    for turn, loss in enumerate(LOSSES):
        for penalty in [*names[:3], names[3 + turn % 4 * 2], names[4 + (turn + 1) % 4 * 2]]:
            if loss not in FLAT_LOSSES or penalties(1)[penalty].l2 > 0:
                yield loss, penalty


@pytest.mark.parametrize(("loss", "penalty"), list(provable_pairs()))
def test_both_methods_enclose_the_exact_set_at_any_epsilon(loss, penalty):
    case = Case.random(loss, penalty, fit_intercept=bool(generator(loss, penalty).integers(3)))
    exact = case.brute_force()

    answer = case.predict()
    assert assert_certificate_holds(answer, exact) >= 4
    assert slack(answer) <= 1e-3 * length(answer.intervals)
    assert holds([answer.searched], case.target.min()) and holds([answer.searched], case.target.max())

    for method, epsilon in [("adaptive", 1.0), ("adaptive", 1e-2), ("adaptive", 1e-7), ("grid", 0.4)]:
        answer = case.predict(method=method, epsilon=epsilon)
        assert_certificate_holds(answer, exact, distances=())
        assert answer.max_gap <= answer.epsilon == epsilon


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
@pytest.mark.parametrize(
    ("loss", "penalty", "score"),
    [
        ("squared", "lasso", "residual"),
        ("logcosh", "ridge", "gradient"),
        ("linex", "ridge", "gradient"),
        ("huber", "lasso", "gradient"),
        ("quantile", "ridge", "residual"),
    ],
)
def test_sides_scores_groups_and_bounds(loss, penalty, score, side):
    case = Case.random(loss, penalty, 36, score=score, groups=np.resize([0, 0, 0, 0, 1, -1], 36))
    exact, bounds = case.brute_force(side), Interval(-50.0, 60.0)
    for options in ({}, {"epsilon": 0.05}):
        answer = case.predict(0.45, side=side, bounds=bounds, **options)
        assert assert_certificate_holds(answer, exact, bounds=bounds) >= 2
        assert answer.encloses == "everywhere"
        assert bounds.lower <= answer.intervals[0].lower and answer.intervals[-1].upper <= bounds.upper


@pytest.mark.parametrize(
    ("loss", "penalty", "width"),
    [("squared", "lasso", 30), ("squared", "ridge", 120), ("logcosh", "ridge", 120), ("linex", "lasso", 30)],
)
def test_more_columns_than_rows(loss, penalty, width):
    case = Case.random(loss, penalty, 19, width)
    assert assert_certificate_holds(case.predict(), case.brute_force()) >= 4


@pytest.mark.parametrize("penalty", ["ridge", "lasso"])
@pytest.mark.parametrize("side", ["both", "upper"])
def test_far_queries_whose_sets_split_or_never_end(penalty, side):
    shapes = set()
    for seed in range(30 if penalty == "ridge" else 6):
        case = Case.random("squared", penalty, 12, 3, seed=seed)
        case = replace(case, query=case.query * (2 + seed))
        answer = case.predict(0.25, side=side)
        assert_certificate_holds(answer, case.brute_force(side), distances=np.geomspace(0.5, 500, 4))
        shapes.add((len(answer.intervals), length(answer.intervals) == math.inf))
    assert len(shapes) > 1, "these queries should give more than plain intervals"


def test_the_far_piece_of_linex_is_found_within_bounds():
    """A far candidate drags the fit after it, until other rows have larger residuals than the query."""
    case = Case.random("linex", "lasso")
    bounds = Interval(-60.0, 60.0)
    answer = case.predict(bounds=bounds)
    assert (answer.encloses, len(answer.inner)) == ("everywhere", 2)
    assert assert_certificate_holds(answer, case.brute_force(), bounds=bounds) >= 8


@pytest.mark.parametrize("loss", ["squared", "logcosh", "huber", "absolute", "quantile"])
def test_tails_are_proven_for_the_squared_loss_and_for_bounded_slopes(loss):
    answer = Case.random(loss, "elastic_net").predict()
    assert (answer.encloses, answer.searched, answer.notices) == ("everywhere", REAL_LINE, ())


def test_a_tail_without_proof_is_reported():
    answer = Case.random("power-3", "ridge").predict()
    assert answer.encloses == "searched"
    assert notice_codes(answer) == {"tail_unproven"}


def duplicated_rows(design, target, query):
    return np.vstack([design[:12]] * 2), np.tile(target[:12], 2), design[0]


def collinear_columns(design, target, query):
    mix = np.array([[1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0], [0, 0, 0, 0.0]])
    return design @ mix, target, query @ mix


AWKWARD = {
    "duplicated rows": duplicated_rows,
    "collinear columns": collinear_columns,
    "unseen column": lambda design, target, query: (design * [1, 1, 1, 0], target, query),
    "all zero": lambda design, target, query: (0 * design, target, 0 * query),
    "mostly zero targets": lambda design, target, query: (design, target * (np.arange(24) % 5 == 0), query),
    "whole numbers": lambda *arrays: tuple(map(np.round, arrays)),
    "constant target": lambda design, target, query: (design, 0 * target + 3, query),
}


@pytest.mark.parametrize("spoil", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.parametrize(
    ("loss", "penalty"), [("squared", "ridge"), ("squared", "lasso"), ("huber", "ridge")]
)
def test_degenerate_data(loss, penalty, spoil):
    plain = Case.random(loss, penalty)
    case = Case(*spoil(plain.design, plain.target, plain.query), plain.objective)
    answer = case.predict()
    assert assert_certificate_holds(answer, case.brute_force()) >= 2
    assert holds(answer.intervals, answer.prediction)


@pytest.mark.parametrize("loss", ["linex", "quantile"])
def test_a_model_that_can_fit_nothing_ranks_the_targets_themselves(loss):
    case = Case.random(loss, "ridge", 19, 0, fit_intercept=False)
    radius = np.sort(np.abs(case.target))[15]
    assert case.predict().intervals == (pytest.approx((-radius, radius), rel=1e-3),)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0.0), (1e9, 0.0), (1.0, 1e6)])
@pytest.mark.parametrize(
    "objective_at",
    [
        lambda scale: Objective(Squared(), ElasticNet(0.0, 1.0), True),
        lambda scale: Objective(Huber(scale), ElasticNet(scale, 0.0), True),
        lambda scale: Objective(Linex(0.5 / scale), ElasticNet(0.0, scale**-2), True),
        lambda scale: Objective(Absolute(), ElasticNet(0.0, 1 / scale), True),
    ],
    ids=["squared", "huber", "linex", "absolute"],
)
def test_sets_follow_the_scale_and_shift_of_the_target(objective_at, scale, shift):
    case = replace(Case.random("squared", "ridge"), objective=objective_at(1.0))
    moved = replace(case, target=case.target * scale + shift, objective=objective_at(scale))
    expected, found = case.predict().intervals, (np.array(moved.predict().intervals) - shift) / scale
    np.testing.assert_allclose(found, expected, atol=1e-3 * length(expected))


@pytest.mark.parametrize(("loss", "penalty"), [("squared", "ridge"), ("logcosh", "lasso")])
def test_several_alphas_share_one_path(loss, penalty):
    case, alphas = Case.random(loss, penalty, 39), [0.5, 0.01, 0.1]
    answers = case.engine.predict(case.query, alphas, SetOptions())
    assert [answer.alpha for answer in answers] == alphas
    assert answers[1].intervals == (REAL_LINE,)
    assert notice_codes(answers[1]) == {"alpha_too_small"}
    for answer in answers:
        assert assert_certificate_holds(answer, case.brute_force()) >= 4
    assert case.engine.predict(case.query, alphas, SetOptions()) == answers


@pytest.mark.parametrize(
    ("alpha", "rows", "rank"), [(0.1, 8, 0), (0.1, 9, 1), (0.1, 19, 2), (0.29, 99, 29), (0.57, 99, 57)]
)
def test_the_rank_comes_from_the_decimal_that_was_typed(alpha, rows, rank):
    assert rank_needed(alpha, rows) == rank


def test_a_set_stays_valid_when_the_budget_runs_out():
    case = Case.random("logcosh", "lasso")
    answer = case.predict(max_solves=4, epsilon=1e-9)
    assert answer.solves == 4
    assert {"solve_budget", "epsilon_not_met"} <= notice_codes(answer)
    assert answer.max_gap > 1e-9
    assert assert_certificate_holds(answer, case.brute_force()) >= 1


def test_an_alpha_that_was_settled_within_the_budget_gets_no_warning():
    """The absolute loss fits several rows exactly, so the smallest scores tie and take many knots."""
    case = Case.random("absolute", "ridge", width=8)
    settled, tied = case.engine.predict(case.query, [0.2, 0.9], SetOptions(epsilon=1e-9, max_solves=40))
    assert (notice_codes(settled), notice_codes(tied)) == (set(), {"solve_budget", "epsilon_not_met"})


def test_scores_that_tie_over_a_stretch_are_enclosed_without_spending_the_budget():
    """A one-sided set at the loss's own quantile ends where the fit passes through the query."""
    case = Case.random("quantile", "ridge", 59)
    answer = case.predict(0.3, side="lower")
    assert notice_codes(answer) == {"slack_not_met"}
    assert answer.solves < 60
    exact, end = case.brute_force("lower"), answer.intervals[0].lower
    assert assert_certificate_holds(answer, exact) >= 4
    assert exact.contains(end + 0.01, 0.3) is not False, "the answer should stop where the tie does"


@pytest.mark.parametrize("method", ["adaptive", "grid"])
@pytest.mark.parametrize(
    ("loss", "penalty", "width"), [("absolute", "lasso", 4), ("quantile", "linf", 4), ("huber", "lasso", 30)]
)
def test_a_pair_with_no_bound_on_its_scores_claims_no_proof(loss, penalty, width, method):
    case = Case.random(loss, penalty, width=width)
    answer = case.predict(method=method, epsilon=0.5)
    assert not case.engine.proven
    assert (answer.encloses, answer.inner) == ("unproven", ())
    assert holds(answer.intervals, answer.prediction)
    assert "l2" in answer.notices[0].message


def with_wide_targets(case):
    """Residuals as before, under targets whose range is far wider."""
    target = case.target + 30 * case.design[:, 0]
    return replace(case, design=100 * case.design, query=100 * case.query, target=target)


@pytest.mark.parametrize("loss", ["power-3", "absolute"])
def test_the_slack_of_a_one_sided_set_follows_the_residuals_and_not_the_range(loss):
    case = with_wide_targets(Case.random(loss, "ridge", 60, 3))
    fine, coarse = (case.predict(side="upper", epsilon=epsilon) for epsilon in (None, 3.0))
    assert 0 <= fine.intervals[-1].upper - fine.inner[-1].upper < 1e-3
    assert notice_codes(fine) <= {"tail_unproven"}
    assert coarse.intervals[-1].upper - coarse.inner[-1].upper > 0.5
    assert "coarse_epsilon" in notice_codes(coarse)


def with_wild_target(case, size):
    return replace(case, target=np.where(np.arange(case.target.size) == 7, size, case.target))


@pytest.mark.parametrize("size", [1e9, -1e15])
@pytest.mark.parametrize("loss", ["huber", "logcosh", "absolute", "quantile"])
def test_a_wild_target_costs_a_robust_set_no_width(loss, size):
    """Its slope is at the limit either way, so the exact set is that of a mildly wild target."""
    case = Case.random(loss, "ridge", 60, 1)
    mild, wild = (with_wild_target(case, value) for value in (math.copysign(60.0, size), size))
    answer = wild.predict()
    assert (answer.encloses, answer.notices) == ("everywhere", ())
    assert slack(answer) <= 1e-3 * length(answer.intervals)
    assert assert_certificate_holds(answer, mild.brute_force()) >= 4


@pytest.mark.parametrize(("penalty", "method"), [("lasso", "adaptive"), ("ridge", "grid")])
def test_width_that_a_wild_target_does_cost_comes_with_a_warning(penalty, method):
    case = with_wild_target(Case.random("huber", penalty, 60, 1), 1e14)
    answer = case.predict(method=method, max_solves=40, max_knots=40)
    assert slack(answer) > 0.01 * length(answer.inner)
    assert notice_codes(answer) & {"slack_not_met", "solve_budget"}


@pytest.mark.parametrize("seed", [2, 9, 13])
def test_a_tail_is_not_chased_once_the_slope_is_at_its_limit(seed):
    """Few rows with each indicator lie in Huber's quadratic part, so no knot can settle the tail."""
    plain = Case.random("huber", "linf", 24, 6, seed=seed)
    objective = Objective(Huber(0.4), LInf(0.3, 0.0), True)
    case = Case(1.0 * (plain.design > 0.8), plain.target, 1.0 * (plain.query > 0), objective)
    answer = case.predict(detail="path")
    assert answer.encloses == "searched"
    assert max(abs(knot.z) for knot in answer.path.knots) < 1e4
