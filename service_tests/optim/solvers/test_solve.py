"""Fits and their gaps against a conic solver and scikit-learn."""

import numpy as np
import pytest
from sklearn import linear_model

from conformald.errors import InvalidInput
from conformald.optim import ElasticNet, Linex, LInf, LogCosh, Objective, Squared, solve
from service_tests import reference
from service_tests.optim.families import (
    LOSSES,
    every_loss,
    every_penalty_name,
    generator,
    penalties,
    regression,
)


def value_of(design, target, objective, fit):
    return reference.objective_value(design, target, objective, fit.coef, fit.intercept)


@every_loss
@every_penalty_name
@pytest.mark.parametrize(("rows", "width", "fit_intercept"), [(25, 6, True), (8, 11, False)])
def test_every_pair_reaches_the_optimum_with_a_true_gap(loss, penalty_name, rows, width, fit_intercept):
    design, target, _ = regression(generator(loss, penalty_name), rows, width)
    objective = Objective(loss, penalties(width)[penalty_name], fit_intercept)
    conic = reference.ConicFit(design, objective)(target)
    optimum = reference.objective_value(design, target, objective, *conic)

    tight = solve(design, target, objective)
    assert tight.gap < 1e-9
    assert optimum - 1e-6 <= value_of(design, target, objective, tight) <= optimum + tight.gap + 1e-12

    for tolerance in (0.3 * optimum, 1e-3 * optimum):
        fit = solve(design, target, objective, tolerance=tolerance)
        assert value_of(design, target, objective, fit) - optimum <= fit.gap + 1e-12
        assert fit.gap <= tolerance
    recomputed = reference.duality_gap(design, target, objective, fit.coef, fit.intercept, fit.dual)
    assert recomputed - 1e-8 <= fit.gap <= 1.001 * recomputed + 1e-8


@pytest.mark.parametrize(
    ("loss", "penalty_name"),
    [("logcosh", "ridge"), ("linex", "lasso"), ("huber", "group_lasso"), ("absolute", "elastic_net")],
)
def test_a_design_far_wider_than_tall_is_solved(loss, penalty_name):
    design, target, _ = regression(generator(loss, penalty_name), 20, 240)
    objective = Objective(LOSSES[loss], penalties(240)[penalty_name], True)
    fit = solve(design, target, objective)
    assert abs(reference.duality_gap(design, target, objective, fit.coef, fit.intercept, fit.dual)) < 1e-8


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(("rows", "width"), [(60, 8), (30, 200)])
@pytest.mark.parametrize(("l1", "l2"), [(0.0, 2.0), (3.0, 0.0), (2.0, 1.0)])
def test_the_squared_loss_agrees_with_scikit_learn(l1, l2, rows, width, fit_intercept):
    design, target, _ = regression(generator(l1, rows), rows, width)
    peer = linear_model.Ridge(l2)
    if l1:
        peer = linear_model.ElasticNet((l1 + l2) / rows, l1_ratio=l1 / (l1 + l2), tol=1e-13, max_iter=100_000)
    peer.set_params(fit_intercept=fit_intercept).fit(design, target)
    fit = solve(design, target, Objective(Squared(), ElasticNet(l1, l2), fit_intercept))
    np.testing.assert_allclose(fit.coef, peer.coef_, atol=1e-8)
    assert fit.intercept == pytest.approx(peer.intercept_, abs=1e-8)


@every_loss
def test_a_start_is_kept_while_its_gap_allows_and_improved_when_not(loss):
    design, target, _ = regression(generator(loss), 31, 4)
    objective = Objective(loss, ElasticNet(0.5, 0.5), True)
    start = solve(design[:-1], target[:-1], objective)

    kept = solve(design, target, objective, start=start, tolerance=100.0)
    assert kept.iterations == 0
    np.testing.assert_array_equal(kept.coef, start.coef)

    warm, cold = solve(design, target, objective, start=start), solve(design, target, objective)
    np.testing.assert_allclose(warm.coef, cold.coef, atol=1e-5)
    assert value_of(design, target, objective, kept) - value_of(design, target, objective, cold) <= kept.gap


@every_loss
def test_with_no_columns_the_intercept_alone_is_fitted(loss):
    design, target, _ = regression(generator(loss), 21, 0)
    objective = Objective(loss, ElasticNet(0.0, 1.0), True)
    fit = solve(design, target, objective)
    constants = np.append(np.linspace(-2, 3, 501), target)
    best = reference.loss_value(loss, target - constants[:, None]).sum(axis=1).min()
    assert reference.loss_value(loss, target - fit.intercept).sum() <= best + 1e-9


def test_targets_whose_loss_underflows_are_refused():
    design, target, _ = regression(generator(), 19, 1)
    with pytest.raises(InvalidInput, match="underflows"):
        solve(design, 1e-160 * target, Objective(Squared(), ElasticNet(0.0, 1.0), True))


def test_a_loss_that_overflows_is_refused():
    with pytest.raises(InvalidInput, match="overflows"):
        solve(np.zeros((2, 1)), np.array([0.0, 1e6]), Objective(Linex(1.0), ElasticNet(0.0, 1.0), False))


@pytest.mark.parametrize("penalty", [ElasticNet(0.01, 0.0), LInf(0.01, 0.0)], ids=["lasso", "linf"])
def test_columns_as_collinear_as_a_spectrum_are_solved(penalty):
    rng, channels = np.random.default_rng(0), np.linspace(0, 1, 60)
    peaks = np.exp(-(((channels - rng.uniform(size=(12, 1))) / 0.3) ** 2))
    amounts = rng.normal(size=(80, 12))
    design = amounts @ peaks + 1e-4 * rng.normal(size=(80, 60))
    target = 10 * amounts[:, 0] + rng.normal(size=80)
    assert solve(design, target, Objective(LogCosh(2.0), penalty, True)).gap < 1e-9 * (target @ target)


@pytest.mark.parametrize("loss", ["absolute", "quantile"])
@pytest.mark.parametrize("shift", [0.0, 2.0], ids=["near", "far"])
def test_a_warm_start_on_many_rows_reaches_the_cold_fit(loss, shift):
    """A near start is settled by the rows at the kink alone; a far one must notice that it is not."""
    rng = np.random.default_rng(0)
    design = rng.normal(size=(12_000, 3))
    target = design @ [1.0, -2.0, 0.0] + rng.normal(size=12_000)
    objective = Objective(LOSSES[loss], ElasticNet(5.0, 1.0), True)
    earlier = solve(design[:-5], target[:-5] + shift * design[:-5, 0], objective)
    cold, warm = (solve(design, target, objective, start=start) for start in (None, earlier))
    assert warm.gap < 1e-6
    np.testing.assert_allclose(warm.coef, cold.coef, atol=1e-7)


@pytest.mark.parametrize("name", ["group_lasso", "slope", "linf"])
def test_a_norm_is_solved_with_long_columns_beside_short_ones(name):
    rng = np.random.default_rng(0)
    design = np.column_stack([rng.uniform(1e5, 1e6, (200, 2)), rng.integers(0, 2, (200, 4))])
    target = design @ [2e-5, 1e-5, 3, -2, 0, 1] + rng.normal(size=200)
    assert solve(design, target, Objective(Squared(), penalties(6, 1e4)[name], True)).gap < 1e-6
