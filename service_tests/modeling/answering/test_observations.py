"""Learning rows as they come."""

import numpy as np
import pytest

from conformald.errors import InvalidInput
from conformald.modeling import PValuesRequest
from service_tests.modeling.helpers import (
    PLAIN,
    codes,
    ends,
    fit,
    fit_houses,
    houses,
    linear_data,
    observe,
    predict,
    ridge_fit,
    ridge_residuals,
    width,
)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        ({"kind": "squared"}, "ridge"),
        ({"kind": "squared"}, "lasso"),
        ({"kind": "huber", "delta": 9.0}, "elastic_net"),
    ],
)
def test_observing_equals_fitting_from_scratch(loss, penalty):
    settings = {"loss": loss, "penalty": {"kind": penalty, "strength": 5.0}, "standardize": False}
    settings["group_by"] = "region"
    *records, query = houses(61)
    records[52].update(colour="aqua", region="east")
    records[55].update(area=None)
    grown, answer = observe(fit_houses(records[:50], **settings), records=records[50:])
    scratch = fit_houses(records, **settings)
    assert (answer.version, answer.n_rows, answer.n_scored) == (2, 60, 60)
    assert grown.describe().design == scratch.describe().design.model_copy(update={"n_first_rows": 50})
    assert {group.value: group.n_scored for group in grown.describe().groups} == {
        group.value: group.n_scored for group in scratch.describe().groups
    }
    expected, found = predict(scratch, query), predict(grown, query)
    assert found.prediction == pytest.approx(expected.prediction)
    assert ends(found) == pytest.approx(ends(expected), abs=1e-3 * width(expected))


def test_tuned_choices_are_kept_and_each_row_is_ranked_before_it_is_learnt():
    X, y = linear_data(70)
    model = fit(X[:50], y[:50])
    before = model.describe()
    grown, answer = observe(model, X=X[50:].tolist(), y=y[50:].tolist())
    after = grown.describe()
    assert (after.penalty, after.design, after.n_scored) == (before.penalty, before.design, 60)
    assert model.describe() == before

    encoded, strength = (X - before.design.centre) / before.design.scale, before.penalty.strength
    coef = ridge_fit(encoded, y, strength)[:-1] / before.design.scale
    assert list(after.coef.values()) == pytest.approx(coef)
    for row, found in enumerate(answer.p_values, start=50):
        scores = np.abs(ridge_residuals(encoded[:row], y[:row], encoded[row], y[row], strength))
        exact = np.mean(np.delete(scores, before.design.holdout_rows) >= scores[-1])
        assert (found.row, found.z, found.lower, found.upper) == pytest.approx(
            (row - 50, y[row], exact, exact)
        )


def test_rows_may_come_one_at_a_time():
    records = houses(36)
    records[32].update(pool=900.0, colour="aqua")
    model = fit_houses(records[:30], target_transform="log")
    together, answer = observe(model, records=records[30:])
    for record, expected in zip(records[30:], answer.p_values, strict=True):
        (asked,) = model.p_values(PValuesRequest(x=record, candidates=[record["price"]])).p_values
        assert (asked.lower, asked.upper) == (expected.lower, expected.upper)
        model, _ = observe(model, records=[record])
    assert model.describe().version == 7
    assert model.describe().coef == pytest.approx(together.describe().coef)


def test_a_refit_is_skipped_while_the_gap_allows():
    X, y = linear_data(221)
    model = fit(X[:200], y[:200], loss={"kind": "logcosh"})
    rows = {"X": X[200:220].tolist(), "y": y[200:220].tolist()}
    (exact, every), (lazy, some) = observe(model, **rows), observe(model, **rows, epsilon=20.0)
    assert some.refits < every.refits == 20
    assert every.gap < 1e-6 < some.gap <= 20.0
    expected = predict(exact, X[220])
    assert ends(predict(lazy, X[220])) == pytest.approx(ends(expected), abs=2e-3 * width(expected))


def test_a_row_without_a_target_is_left_out_and_reported():
    X, y = linear_data(23)
    _, answer = observe(fit(X[:20], y[:20], **PLAIN), X=X[20:].tolist(), y=[1.0, None, 2.0])
    assert (answer.n_rows, [found.row for found in answer.p_values]) == (22, [0, 2])
    assert len(codes(answer)) == 1


def test_a_target_that_has_no_logarithm_is_refused_by_row():
    X, y = linear_data(23)
    with pytest.raises(InvalidInput, match="row 2 has -1"):
        observe(fit(X[:20], np.exp(y[:20]), target_transform="log"), X=X[20:].tolist(), y=[None, 1.0, -1.0])
