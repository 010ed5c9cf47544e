"""Sets and p-values against refits by the normal equations."""

import math

import numpy as np
import pytest

from conformald.errors import InvalidInput, LimitExceeded
from conformald.modeling import BatchRequest, Model, ModelLimits, ModelSettings, PValuesRequest, fit_model
from conformald.tables import from_arrays
from service_tests.modeling.helpers import (
    LOSSES,
    PLAIN,
    codes,
    covers,
    ends,
    fit,
    linear_data,
    message,
    predict,
    predict_batch,
    ridge_residuals,
    width,
)

X, Y = linear_data(60)
X0 = np.array([0.3, -0.2, 0.5])
SCORES = {"both": np.abs, "upper": np.positive, "lower": np.negative}


def exact_p_value(description, z, side="both"):
    """The p-value of z at X0, from nothing but the model's description and the data."""
    design = description.design
    encoded, query = ((rows - design.centre) / design.scale for rows in (X, X0))
    scores = SCORES[side](ridge_residuals(encoded, Y, query, z, description.penalty.strength))
    return np.mean(np.delete(scores, design.holdout_rows) >= scores[-1])


@pytest.mark.parametrize("side", SCORES)
def test_the_default_model_ranks_all_but_the_holdout(side):
    model = fit(X, Y)
    description, answer = model.describe(), predict(model, X0, side=side)
    candidates = np.linspace(-6, 6, 61).tolist()
    found = model.p_values(PValuesRequest(x=X0.tolist(), candidates=candidates, side=side)).p_values
    for z, bounds in zip(candidates, found, strict=True):
        exact = exact_p_value(description, z, side)
        assert (bounds.z, bounds.lower, bounds.upper) == pytest.approx((z, exact, exact))
        assert covers(answer, z) == (exact > 0.1)
    assert (answer.lower is None, answer.upper is None) == (side == "upper", side == "lower")
    assert answer.certificate.slack < 0.01


def test_bounds_can_empty_a_set():
    answer = predict(fit(X, Y), X0, bounds={"lower": 50, "upper": 60})
    assert (answer.empty, answer.intervals, answer.lower, answer.upper) == (True, [], None, None)


@pytest.mark.parametrize("side", ["both", "upper"])
@pytest.mark.parametrize("loss", ["squared", "logcosh"])
def test_the_slack_of_a_log_target_is_small_in_its_own_units(loss, side):
    answer = predict(fit(X, np.exp(6 * Y), target_transform="log", loss={"kind": loss}), X0, side=side)
    assert answer.certificate.slack <= 1e-3 * width(answer)
    assert (answer.lower == 0) == (side == "upper")


def test_a_log_target_takes_bounds_and_candidates_in_its_own_units():
    logged, plain = fit(X, np.exp(Y), target_transform="log"), fit(X, Y)
    answer = predict(logged, X0, bounds={"lower": 0.7, "upper": 1.3})
    assert ends(answer) == (0.7, 1.3)
    assert predict(logged, X0, bounds={"lower": -5}).lower == predict(logged, X0).lower
    (found,) = logged.p_values(PValuesRequest(x=X0.tolist(), candidates=[3.0])).p_values
    assert (found.z, found.lower) == pytest.approx((3.0, exact_p_value(plain.describe(), math.log(3))))
    with pytest.raises(InvalidInput, match=r"candidates\[1\] is 0"):
        logged.p_values(PValuesRequest(x=X0.tolist(), candidates=[1.0, 0.0]))
    with pytest.raises(InvalidInput, match="must be above 0"):
        predict(logged, X0, bounds={"upper": 0})


@pytest.mark.parametrize("far", [1e4, -1e4])
def test_a_log_set_that_leaves_the_floats_is_still_an_answer(far):
    answer = predict(fit(X, np.exp(Y), target_transform="log"), [far, 0, 0])
    assert covers(answer, answer.prediction)


def test_a_row_is_far_when_only_its_combination_is_new():
    twins = np.column_stack([X[:, 0], X[:, 0] + 0.01 * X[:, 1]])
    model = fit(twins, Y, penalty={"strength": 1e-3})
    assert codes(predict(model, [1.0, 1.0])) == []
    assert "combines" in message(predict(model, [1.0, -1.0]), "far_query")


@pytest.mark.parametrize("loss", ["squared", "huber", "absolute"])
@pytest.mark.parametrize("penalty", ["ridge", "lasso"])
def test_ordinary_rows_are_not_called_far(loss, penalty):
    model = fit(X, Y, loss={"kind": loss}, penalty={"kind": penalty})
    results = predict_batch(
        model, linear_data(100, seed=1)[0], alphas=[0.001]
    )  # the whole line costs no solve
    assert not any("far_query" in codes(result) for result in results)


def test_a_coarse_epsilon_is_warned_of():
    model = fit(X, Y, loss={"kind": "logcosh"})
    assert "coarse_epsilon" in codes(predict(model, X0, epsilon=1.0, method="grid"))


def test_a_model_without_a_proof_says_how_to_get_one():
    model = fit(X, Y, loss={"kind": "absolute"}, penalty={"kind": "lasso"})
    assert "elastic_net" in message(model.describe(), "unproven")
    assert predict(model, X0).certificate.encloses == "unproven"
    assert "unproven" in codes(model.p_values(PValuesRequest(x=X0.tolist(), candidates=[0.0])))


def test_a_part_of_a_batch_counts_its_rows_from_where_it_starts():
    model = fit(X, Y)
    assert [result.row for result in model.predict_batch(BatchRequest(rows=X[:2].tolist()), 40).results] == [
        40,
        41,
    ]
    with pytest.raises(InvalidInput, match=r"rows\[41\]"):
        model.predict_batch(BatchRequest(rows=[[0, 0, 0], [0]]), 40)


@pytest.mark.parametrize(
    ("limit", "value", "options"),
    [
        ("max_batch_size", 19, {}),
        ("max_alphas", 1, {"alphas": [0.1, 0.2]}),
        ("max_path_values", 50, {"detail": "witness"}),
        ("max_path_values", 1000, {"detail": "witness"}),
    ],
)
def test_a_batch_past_a_limit_is_refused_by_its_name(limit, value, options):
    state = fit_model(from_arrays(X, Y), ModelSettings(dataset="data", **PLAIN))
    with pytest.raises(LimitExceeded, match=limit):
        predict_batch(Model(state, "model", 1, ModelLimits(**{limit: value})), X[:20], **options)


@pytest.mark.parametrize("loss", LOSSES)
def test_the_table_of_proven_pairs_in_the_manual(loss):
    def proven(data, **penalty):
        model = fit(*data, loss={"kind": loss}, penalty={"strength": 1.0, **penalty})
        return "unproven" not in codes(model.summary())

    wide, kinked = linear_data(20, p=40), loss in ("absolute", "quantile")
    assert (
        proven(wide, kind="ridge") and proven(wide, kind="elastic_net") and proven(wide, kind="linf", l2=0.1)
    )
    for kind in ("lasso", "total_variation"):
        assert proven((X, Y), kind=kind) == (not kinked)
        assert proven(wide, kind=kind) == (not kinked and loss != "huber")
