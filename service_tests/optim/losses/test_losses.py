"""Each loss against its formula, and the inequalities that certificates rest on."""

import numpy as np
import pytest

from conformald.modeling.objectives import build_loss
from conformald.optim import Absolute, Linex, LogCosh, Loss
from conformald.schemas.description import ResolvedLoss
from service_tests import reference
from service_tests.optim.families import LOSSES, every_loss, generator

ROUNDING = 1e-13  # of the reference, which subtracts numbers of about unit size


def points(rng, count=20_000):
    """Residuals from near zero to well past where the losses bend."""
    return rng.normal(size=count) * 10 ** rng.uniform(-3, 0.5, size=count)


@every_loss
def test_value_and_slope_follow_the_formula(loss):
    residuals = np.append(points(generator(loss)), 0.0)
    np.testing.assert_allclose(loss.value(residuals), reference.loss_value(loss, residuals), 1e-12, ROUNDING)
    np.testing.assert_allclose(loss.slope(residuals), reference.loss_slope(loss, residuals), 1e-12)


@every_loss
def test_fenchel_young_errs_only_upwards_and_by_little(loss):
    rng = generator(loss)
    residuals = points(rng)
    dual = reference.loss_slope(loss, residuals + points(rng))
    ends = [end for end in loss.slope_range if np.isfinite(end)]
    dual[: len(ends)] = ends
    exact, found = reference.fenchel_young(loss, residuals, dual), loss.fenchel_young(residuals, dual)
    rounding = ROUNDING * (1 + np.abs(residuals * dual))
    assert np.all(found >= exact - rounding)
    assert np.all(found <= 1.001 * exact + rounding)


@every_loss
@pytest.mark.parametrize("gap", [1e-8, 1e-3, 0.3, 20.0])
def test_reach_holds_every_residual_that_the_gap_allows(loss, gap):
    rng = generator(loss, gap)
    residuals = points(rng)
    low, high = loss.reach(residuals - np.abs(points(rng)) * (residuals > 1), residuals + 0.0, gap)
    assert np.all((low <= residuals) & (residuals <= high))
    # FY grows away from r, so nothing further out fits in the gap if the ends themselves do not.
    for end in (low, high):
        finite = np.abs(end) < 100
        needed = reference.fenchel_young(loss, residuals[finite], reference.loss_slope(loss, end[finite]))
        assert np.all(needed >= gap * (1 - 1e-9) - 100 * ROUNDING * (1 + residuals[finite] ** 2))


@pytest.mark.parametrize("name", ["squared", "logcosh", "linex", "linex-left", "power-1.5", "power-3"])
def test_reach_closes_in_under_a_strictly_convex_loss(name):
    residuals = np.linspace(-2, 2, 41)
    low, high = LOSSES[name].reach(residuals, residuals, 1e-15)
    assert np.all(high - low < 1e-3)


@every_loss
@pytest.mark.parametrize("gap", [1e-8, 1e-3, 0.3, 20.0])
def test_a_step_keeps_within_the_gap(loss, gap):
    residuals = points(generator(loss, gap))
    step, dual = loss.step(residuals, gap), reference.loss_slope(loss, residuals)
    assert np.all(step > 0)
    for moved in (residuals - step, residuals + step):
        rounding = ROUNDING * (1 + np.abs(moved * dual))
        assert np.all(reference.fenchel_young(loss, moved, dual) <= gap * (1 + 1e-9) + rounding)


@every_loss
def test_least_curvature_is_below_every_secant_of_the_slope(loss):
    rng = generator(loss)
    low, first, second, high = np.sort([points(rng) for _ in range(4)], axis=0)
    rise = reference.loss_slope(loss, second) - reference.loss_slope(loss, first)
    assert np.all(loss.least_curvature(low, high) * (second - first) <= rise * (1 + 1e-9) + ROUNDING)


def test_logcosh_does_not_overflow():
    assert LogCosh(1e-3).value(np.array([-1e6, 1e6])) == pytest.approx(1e6 - 1e-3 * np.log(2), rel=1e-15)


def test_an_overflow_of_linex_is_an_infinite_gap():
    assert Linex(1.0).fenchel_young(np.array([1e4]), np.array([0.0]))[0] == np.inf


def test_the_first_power_is_the_absolute_loss():
    assert build_loss(ResolvedLoss(kind="power", q=1.0, gamma=None, delta=None, tau=None)) == Absolute()


def test_a_loss_that_says_nothing_claims_nothing():
    assert not (Loss.quadratic or Loss.strictly_convex or Loss.symmetric or Loss.has_gradient_score)
    assert {"rough", "slope_range", "reach"} <= Loss.__abstractmethods__
    points = np.linspace(-1, 1, 5)
    assert not Loss.least_curvature(None, points, points + 1).any()
    assert not Loss.kink_margin(None, points).any()
