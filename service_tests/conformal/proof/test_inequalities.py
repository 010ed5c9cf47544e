"""The inequalities behind a certificate, tried on pairs that are far looser than a solver leaves them."""

import math
from dataclasses import replace

import numpy as np
import pytest

from conformald.conformal.proof.cells import Judge
from conformald.conformal.proof.corners import corner_radii
from conformald.conformal.proof.enclosure import Encloser
from conformald.conformal.proof.knots import Knot, chord_excess, moved_gap
from conformald.conformal.proof.leverage import leverage
from conformald.conformal.proof.ranking import Ranking, largest
from conformald.conformal.proof.training import Training
from conformald.conformal.ridge.ends import kth_largest
from conformald.conformal.search.adaptive import cover
from conformald.optim import ElasticNet, Objective, solve
from conformald.optim.design import Design
from conformald.optim.problem import FitProblem
from service_tests.conformal.helpers import Case, holds
from service_tests.optim.families import LOSSES, generator

ROUNDING = 1e-9  # of primal less dual
every_loss_name = pytest.mark.parametrize("loss", LOSSES)


def loose_pair(design, target, objective, rng, error):
    fit = solve(design, target, objective)
    coef = fit.coef + error * rng.normal(size=fit.coef.size)
    intercept = fit.intercept + error * rng.normal() * objective.fit_intercept
    return FitProblem(Design(design), target, objective).certify(coef, intercept, fit.dual)


def loose_knot(case, z, rng, error):
    """With the exact dual the gap is the primal error alone, which leaves a radius nothing to spare."""
    design, target = np.vstack([case.design, case.query]), np.append(case.target, z)
    return Knot(z, loose_pair(design, target, case.objective, rng, error))


def training_of(case):
    fit = loose_pair(case.design, case.target, case.objective, generator(), 0.0)
    return Training(FitProblem(Design(case.design), case.target, case.objective), fit)


@every_loss_name
@pytest.mark.parametrize("penalty", ["lasso", "elastic_net"])
def test_some_point_of_a_chord_meets_its_bound(loss, penalty):
    case, rng = Case.random(loss, penalty, 10), generator(loss, penalty)
    for error in (0.0, 0.05):
        ends = np.sort(rng.normal(size=2) * 3)
        first, second = (loose_knot(case, z, rng, error).pair for z in ends)
        excess = chord_excess(case.objective.loss, first, second)
        fitted = ends - [first.residuals[-1], second.residuals[-1]]
        if not error:
            assert excess <= (second.dual[-1] - first.dual[-1]) * (fitted[1] - fitted[0]) / 4 + 1e-6

        def gap_on_chord(t, z, first=first, second=second):
            mixed = [(1 - t) * a + t * b for a, b in zip(first[:4], second[:4], strict=True)]
            dual = np.clip(mixed[3], *case.objective.loss.slope_range)
            return case.gap_at(z, mixed[0], mixed[1], dual)

        for z in np.linspace(*ends, 5):
            # Along the chord the query's own term vanishes where its residual meets its dual.
            shares = np.linspace(0, 1, 100_001)
            residuals = z - np.interp(shares, [0, 1], fitted)
            duals = np.interp(shares, [0, 1], [first.dual[-1], second.dual[-1]])
            serving = shares[case.objective.loss.fenchel_young(residuals, duals).argmin()]
            best = min(gap_on_chord(t, z) for t in (serving, (z - ends[0]) / (ends[1] - ends[0])))
            assert best <= max(first.gap, second.gap) + excess + 1e-5


@every_loss_name
def test_the_gap_of_a_pair_at_another_candidate(loss):
    case = Case.random(loss, "elastic_net")
    knot = loose_knot(case, 2.0, generator(loss), 0.05)
    for z in (-3.0, 1.9, 2.0, 2.1, 6.0):
        exact = case.gap_at(z, knot.pair.coef, knot.pair.intercept, knot.pair.dual)
        assert exact - ROUNDING <= moved_gap(case.objective.loss, knot, z) <= 1.01 * max(exact, knot.pair.gap)


@every_loss_name
@pytest.mark.parametrize(("rows", "width", "fit_intercept"), [(30, 1, False), (30, 2, True), (6, 8, True)])
def test_a_box_holds_the_exact_residuals(loss, rows, width, fit_intercept):
    case = Case.random(loss, "ridge", rows, width, fit_intercept=fit_intercept)
    encloser, exact, rng = Encloser(training_of(case), case.query, True), case.brute_force(), generator(loss)
    truth = exact.residuals(1.5)
    for error in np.geomspace(1e-3, 1, 10):
        pair = loose_knot(case, 1.5, rng, error).pair
        box = encloser.box(pair.residuals, pair.residuals, pair.gap, pair.noise)
        assert np.all((box.low <= truth + exact.accuracy) & (truth - exact.accuracy <= box.high))
        assert np.isfinite(box.high[:-1] - box.low[:-1]).all()
        assert (
            abs(truth[-1] - pair.residuals[-1]) <= box.query_root * math.sqrt(2 * pair.gap) + exact.accuracy
        )


@pytest.mark.parametrize("loss", ["absolute", "quantile"])
@pytest.mark.parametrize("l1", [0.0, 4.0])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_corners_hold_the_residuals_far_closer_than_a_weak_ridge(loss, l1, fit_intercept):
    objective = Objective(LOSSES[loss], ElasticNet(l1, 1e-3), fit_intercept)
    case, rng = replace(Case.random(loss, "ridge", 30, 5), objective=objective), generator(loss)
    training, exact = training_of(case), case.brute_force()
    truth = exact.residuals(1.5)
    for error in np.geomspace(1e-5, 1, 11):
        pair = loose_knot(case, 1.5, rng, error).pair
        radii = corner_radii(training, case.query, [pair], pair.gap)
        assert np.all(np.abs(truth - pair.residuals) <= radii + exact.accuracy)
    solved = loose_knot(case, 30.0, rng, 0.0).pair
    assert corner_radii(training, case.query, [solved], solved.gap).max() < 1e-3 * math.sqrt(
        2 * solved.gap / 1e-3
    )


@every_loss_name
@pytest.mark.parametrize("side", ["both", "lower"])
def test_verdicts_hold_whatever_the_knots(loss, side):
    case, rng = Case.random(loss, "elastic_net", 19, 2), generator(loss, side)
    training, exact = training_of(case), case.brute_force(side)
    ranking, ranks = Ranking.build(np.arange(19), side, "residual", case.objective.loss), list(range(1, 20))
    judge = Judge(training, Encloser(training, case.query, True), ranking, ranks)
    with np.errstate(all="ignore"):
        knots = [loose_knot(case, z, rng, 0.01) for z in np.sort(rng.uniform(-6, 6, size=8))]
        cells = [*cover(judge, knots), *(judge.around(k, k.z - 0.1, k.z + 0.1) for k in knots[::3])]
    decided = 0
    for cell in cells:
        for z in rng.uniform(max(cell.lower, -30), min(cell.upper, 30), size=2):
            least, most = (20 * p_value - 1 for p_value in exact.p_value_range(z))
            for rank, outer, inner in zip(ranks, cell.outer, cell.inner, strict=True):
                assert holds(outer, z) or least < rank
                assert not holds(inner, z) or most >= rank
                decided += holds(outer, z) == holds(inner, z)
    assert decided > 100


@pytest.mark.parametrize("penalty", ["ridge", "lasso", "total_variation"])
def test_under_the_squared_loss_rows_move_no_faster_than_leverage_allows(penalty):
    case = Case.random("squared", penalty, 12, 3)
    training, exact = training_of(case), case.brute_force()
    own, rows = training.query_leverage(case.query), training.leverage.rows
    candidates = np.linspace(-12, 12, 13)
    changes = np.diff([exact.residuals(z) for z in candidates], axis=0)
    for change, step in zip(changes, np.diff(candidates), strict=True):
        allowed = change[-1] + 100 * exact.accuracy
        assert np.linalg.norm(change[:-1]) <= math.sqrt(own) * allowed
        assert np.all(np.abs(change[:-1]) <= np.sqrt(rows * own) * allowed)
        assert -exact.accuracy <= step - change[-1] <= own * allowed


@pytest.mark.parametrize("loss", ["logcosh", "huber"])
def test_a_tilted_box_holds_the_fit_at_every_candidate_beyond(loss):
    case = Case.random(loss, "ridge", 150, 2)
    encloser, exact = Encloser(training_of(case), case.query, True), case.brute_force()
    pair = loose_knot(case, float(case.target.mean()), generator(loss), 0.0).pair
    tilt = case.objective.loss.slope_range[1] - pair.dual[-1]
    box = encloser.tilted(pair.residuals, pair.gap, tilt, pair.noise)
    for z in (2.0, 5.0, 50.0):
        truth = exact.residuals(z)
        assert np.all((box.low <= truth + exact.accuracy) & (truth - exact.accuracy <= box.high))


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(("rows", "width", "l2"), [(30, 5, 0.0), (30, 5, 2.0), (8, 20, 0.1), (15, 130, 1.0)])
def test_leverage_is_a_close_upper_bound(rows, width, l2, fit_intercept):
    rng = generator(rows, width)
    everything, weights = rng.normal(size=(rows + 1, width)) + 2, rng.random(rows) * (np.arange(rows) > 1)
    lifted = np.column_stack([everything, np.ones(rows + 1)]) if fit_intercept else everything
    matrix = (lifted[:-1].T * weights) @ lifted[:-1] + l2 * np.diag(np.arange(lifted.shape[1]) < width)
    exact = np.sum(lifted.T * np.linalg.solve(matrix, lifted.T), axis=0)
    found = leverage(Design(everything[:-1]), weights, l2, fit_intercept)
    ratios = np.append(found.rows, found.of(everything[-1])) / exact
    assert np.all((ratios >= 1 - 1e-11) & (ratios <= 1 + 1e-6))


@pytest.mark.parametrize(
    "mix",
    [np.diag([1e-6, 1.0, 1e9]), np.array([[1, 0, 1], [0, 1, 0], [0, 0, 2.0**-24]]), np.tile(np.eye(3), 2)],
    ids=["scaled", "nearly collinear", "duplicated"],
)
def test_leverage_depends_only_on_the_span_of_the_columns(mix):
    everything = np.round(generator().normal(size=(21, 3)) * 64) / 64
    plain, mixed = (
        leverage(Design(rows[:-1]), np.ones(20), 0.0, True, 1.0) for rows in (everything, everything @ mix)
    )
    ratios = np.append(mixed.rows / plain.rows, mixed.of(everything[-1] @ mix) / plain.of(everything[-1]))
    assert np.all((ratios >= 1 - 1e-10) & (ratios <= 1 + 1e-4))


@pytest.mark.parametrize("last_column", [[0, 0], [1, 0]], ids=["zero", "duplicated"])
def test_leverage_is_infinite_outside_the_span_of_the_rows(last_column):
    columns = generator().normal(size=(20, 2))
    found = leverage(Design(np.column_stack([columns, columns @ last_column])), np.ones(20), 0.0, True, 1.0)
    assert np.isfinite(found.rows).all()
    assert found.of(np.array([0.0, 0.0, 1e-6])) == math.inf


@pytest.mark.parametrize("size", [7, 20_000])
def test_largest_agrees_with_sorting(size):
    rng = generator(size)
    for scores in (rng.normal(size=size), np.round(rng.normal(size=size)), np.arange(size) % 39.0):
        for rank in (1, size // 10 + 1, size // 2, size):
            assert largest(scores, [rank]) == [kth_largest(scores.copy(), rank)] == [np.sort(scores)[-rank]]
