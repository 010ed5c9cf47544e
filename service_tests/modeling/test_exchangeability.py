"""The guarantee: whatever is learnt, the ranked rows and the query are treated alike."""

import numpy as np
import pytest
from scipy.stats import binom

from conformald.modeling import PValuesRequest
from conformald.tables import from_records
from service_tests.modeling.helpers import (
    PENALTIES,
    covers,
    fit,
    fit_houses,
    fit_in_place,
    houses,
    linear_data,
    predict_batch,
)
from service_tests.modeling.verification.helpers import with_own_columns

SETTINGS = {
    **{kind: {"penalty": {"kind": kind}} for kind in PENALTIES if kind != "total_variation"},
    "total_variation": {"penalty": {"kind": "total_variation", "l2": 0.5}},
    "huber": {"loss": {"kind": "huber"}},
    "no_intercept": {"fit_intercept": False},
    "unscaled": {"standardize": False},
    "nothing_learnt": {"standardize": False, "penalty": {"strength": 2.0}},
    "log": {"target_transform": "log"},
}


def houses_in_place(records, settings):
    return fit_in_place(from_records(records, "price"), **settings)


def swapped_p_values(records, settings):
    """The p-value of each ranked row's own target, when it changes places with the last row."""
    n = len(records) - 1
    holdout = houses_in_place(records[:n], settings).describe().design.holdout_rows
    found = []
    for row in sorted(set(range(n + 1)) - set(holdout)):
        order = list(records)
        order[row], order[n] = order[n], order[row]
        request = PValuesRequest(x=order[n], candidates=[order[n]["price"]])
        found.append((order[n], houses_in_place(order[:n], settings).p_values(request).p_values[0]))
    return found


def assert_uniform(p_values):
    """One fit ranks every row only if the rows get the p-values 1/N, 2/N, ..., 1."""
    ranks = np.arange(1, len(p_values) + 1) / len(p_values)
    lower, upper = np.array(sorted((p_value.lower, p_value.upper) for p_value in p_values)).T
    assert np.all(lower <= ranks + 1e-12) and np.all(ranks <= upper + 1e-12)
    # Two rows that share an unpenalised column have the same |r|, and a tie leaves their ranks open.
    assert np.count_nonzero(lower < upper) <= 2


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_any_ranked_row_can_change_places_with_the_query(settings):
    records = houses(21, seed=3)
    # Each of these is alone of its kind, so it changes the encoding when it is the query.
    for record, oddity in zip(
        records[-4:],
        [{"colour": "aqua"}, {"area": None}, {"pool": 400.0}, {"region": None, "colour": "pink"}],
        strict=True,
    ):
        record.update(oddity)
    assert_uniform([p_value for _, p_value in swapped_p_values(records, settings)])


@pytest.mark.parametrize(
    "settings",
    [{"preset": "auto"}, {"noise": "learned"}, {"offset": "guess", "noise_column": "spread"}],
    ids=str,
)
def test_rows_change_places_under_learnt_and_given_maps(settings):
    records = with_own_columns(houses(46, seed=3))
    assert (houses_in_place(records[:-1], settings).describe().learnt is None) == ("offset" in settings)
    records[-1].update(colour="aqua", area=None)
    assert_uniform([p_value for _, p_value in swapped_p_values(records, settings)])


def test_rows_change_places_within_their_group():
    found = swapped_p_values(houses(31, seed=4), {"group_by": "region"})
    for region in ("north", "south"):
        assert_uniform([p_value for record, p_value in found if record["region"] == region])


@pytest.mark.parametrize("loss", ["squared", "huber", "linex"])
@pytest.mark.parametrize("penalty", ["ridge", "elastic_net"])
def test_ranked_rows_have_no_say_in_tuning(loss, penalty):
    settings = {"loss": {"kind": loss}, "penalty": {"kind": penalty}}
    records = houses(60)
    first = houses_in_place(records, settings).describe()
    others = houses(60, seed=1)
    for row in first.design.holdout_rows:
        others[row] = records[row]
    second = houses_in_place(others, settings).describe()
    assert (second.loss, second.penalty, second.design.fill) == (first.loss, first.penalty, first.design.fill)
    assert second.coef["area"] != first.coef["area"]


def assert_covers(hits, alpha):
    """Each hit comes from data of its own, so their count is binomial. This fails once in 1,000 seeds."""
    assert sum(hits) >= binom.ppf(1e-3, len(hits), 1 - alpha)
    assert np.mean(hits) < 1 - alpha / 3


def test_default_model_covers_with_categories_and_missing_cells():
    hits = []
    for seed in range(400):
        *records, query = houses(31, seed)
        (answer,) = predict_batch(fit_houses(records), [query], alphas=[0.2])
        hits.append(covers(answer, query["price"]))
    assert_covers(hits, 0.2)


def test_group_by_covers_the_noisy_group_that_a_pooled_model_misses():
    grouped, pooled = [], []
    for seed in range(200):
        *records, query = houses(81, seed)
        if query["region"] == "north":
            query = next(record for record in houses(40, seed + 1000) if record["region"] == "south")
        for hits, settings in ((grouped, {"group_by": "region"}), (pooled, {})):
            (answer,) = predict_batch(fit_houses(records, **settings), [query], alphas=[0.3])
            hits.append(covers(answer, query["price"]))
    assert_covers(grouped, 0.3)
    assert np.mean(pooled) < np.mean(grouped) - 0.1


def test_ten_rows_cover():
    hits = []
    for seed in range(400):
        X, y = linear_data(11, seed=seed)
        (answer,) = predict_batch(fit(X[:10], y[:10]), X[10:], alphas=[0.1])
        hits.append(covers(answer, y[10]))
    assert_covers(hits, 0.1)
