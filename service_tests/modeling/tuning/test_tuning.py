"""Omitted parameters are chosen well, and follow the units of the data."""

import numpy as np
import pytest

from conformald.errors import InvalidInput
from conformald.tables import from_arrays
from service_tests.modeling.helpers import (
    LOSSES,
    PENALTIES,
    codes,
    covers,
    ends,
    fit,
    fit_in_place,
    linear_data,
    predict,
    width,
)

# Every loss and every penalty, in as few pairs as that takes, beside the pairs that are most used.
PAIRS = [
    *zip(LOSSES, PENALTIES[1:] + PENALTIES[:1], strict=True),
    ("squared", "ridge"),
    ("squared", "elastic_net"),
    ("linex", "ridge"),
    ("huber", "ridge"),
]


def pair(loss, penalty, **more):
    return {"loss": {"kind": loss}, "penalty": {"kind": penalty}, **more}


def in_place(X, y, **settings):
    return fit_in_place(from_arrays(X, y), **settings)


def predictions(model, X):
    description = model.describe()
    return X @ np.array(list(description.coef.values())) + description.intercept


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_every_pair_is_tuned_to_a_good_fit(loss, penalty):
    X, y = linear_data(1060, p=4)
    model = fit(X[:60], y[:60], **pair(loss, penalty))
    # The noise has a standard deviation of 1, and the target one of 2.6.
    assert np.std(y[60:] - predictions(model, X[60:])) < 1.35


@pytest.mark.parametrize("tuning", ["holdout", "all"])
@pytest.mark.parametrize(("loss", "penalty"), PAIRS)
def test_tuned_fits_do_not_depend_on_units(loss, penalty, tuning):
    X, y = linear_data(50, p=4, seed=2)
    converted = X * [1e-6, 1.0, 1e9, 1.8] + [0, 1e4, 0, 32]
    settings = pair(loss, penalty, tuning=tuning)
    expected = predictions(fit(X, y, **settings), X)
    for factor in (1e-4, 1e6):
        found = predictions(fit(converted, (y + 100) * factor, **settings), converted)
        assert found / factor - 100 == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(("loss", "penalty"), PAIRS)
def test_ten_rows_can_be_tuned(loss, penalty):
    X, y = linear_data(11)
    answer = predict(fit(X[:10], y[:10], **pair(loss, penalty)), X[10], alpha=0.3)
    assert covers(answer, answer.prediction)
    assert width(answer) > 0


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize(
    "settings", [{}, pair("huber", "lasso"), {"tuning": "all"}, {"fit_intercept": False}]
)
def test_a_handful_of_rows_give_a_model_and_a_warning(n, settings):
    X, y = linear_data(n)
    model = fit(X, y, **settings)
    assert "few_rows" in codes(model.describe())
    assert width(predict(model, X[0] + 1)) == np.inf


@pytest.mark.parametrize(("loss", "penalty"), PAIRS)
def test_the_resolved_settings_reproduce_the_fit(loss, penalty):
    X, y = linear_data(40, p=4)
    tuned = fit(X, 50 * y, standardize=False, **pair(loss, penalty)).describe()
    given = fit(X, 50 * y, standardize=False, **tuned.model_dump(include={"loss", "penalty"})).describe()
    assert (tuned.n_scored, given.n_scored) == (32, 40)
    assert given.coef == pytest.approx(tuned.coef, rel=1e-9)


def test_ridge_is_weak_for_a_clear_signal_and_strong_for_none():
    X, y = linear_data(500, p=10, noise=0.05)
    clear = in_place(X, y).describe().penalty.strength
    none = in_place(X, np.random.default_rng(1).standard_normal(500)).describe().penalty.strength
    assert clear < 0.5 and none > 20


def test_lasso_finds_a_sparse_signal_among_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((700, 400))
    y = X[:, :3] @ [3.0, -2.0, 2.0] + rng.standard_normal(700)
    model = fit(X[:200], y[:200], penalty={"kind": "lasso"})
    assert np.std(y[200:] - predictions(model, X[200:])) < 1.3


@pytest.mark.parametrize("loss", ["huber", "logcosh"])
def test_a_tuned_robust_loss_shrugs_off_outliers(loss):
    X, y = linear_data(1300)
    y[:300:12] += 60
    robust, plain = in_place(X[:300], y[:300], loss={"kind": loss}), in_place(X[:300], y[:300])
    robust_error, plain_error = (np.abs(y[300:] - predictions(m, X[300:])).mean() for m in (robust, plain))
    assert robust_error < plain_error / 3


def test_the_holdout_is_a_seeded_and_capped_fifth():
    X, y = linear_data(30_000)
    first, again, other = (fit(X[:100], y[:100], seed=seed).describe() for seed in (0, 0, 1))
    assert (first.n_rows, first.n_scored, first.guarantee) == (100, 80, "finite_sample")
    assert first == again
    assert first.design.holdout_rows != other.design.holdout_rows
    assert fit(X, y).summary().n_scored == 28_000


def test_the_holdout_grows_until_the_target_shows_a_unit():
    X, y = linear_data(60)
    y[in_place(X, y).describe().design.holdout_rows] = 0.0
    small, large = (in_place(X, y * factor, penalty={"kind": "lasso"}) for factor in (1, 1e6))
    assert small.summary().n_scored == 47
    assert np.array(ends(predict(large, X[0]))) / 1e6 == pytest.approx(ends(predict(small, X[0])), rel=2e-3)


def test_tuning_on_all_rows_ranks_them_all_and_says_so():
    X, y = linear_data(50)
    description = fit(X, y, tuning="all").describe()
    assert (description.n_scored, description.guarantee) == (50, "approximate")
    assert "approximate_guarantee" in codes(description)


def test_an_adapted_l1_ratio_is_announced():
    X, y = linear_data(50)
    description = fit(X, 1000 * y, penalty={"kind": "elastic_net", "l1_ratio": 0.5}).describe()
    assert description.penalty.l1_ratio > 0.99
    assert "l1_ratio_adapted" in codes(description)


@pytest.mark.parametrize("loss", [{"kind": "absolute"}, {"kind": "quantile"}, {"kind": "power", "q": 1}])
def test_a_degenerate_gradient_score_is_refused(loss):
    with pytest.raises(InvalidInput, match=r"same slope.*score: residual"):
        fit(*linear_data(30), loss=loss, score="gradient")
