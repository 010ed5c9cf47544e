"""Requests that trip up prediction libraries, each with its right answer."""

import tracemalloc

import numpy as np
import pytest
from pydantic import ValidationError

from conformald.errors import InvalidInput
from conformald.modeling import PredictRequest
from conformald.tables import from_arrays
from service_tests.modeling.helpers import (
    PLAIN,
    codes,
    covers,
    ends,
    fit,
    fit_houses,
    fit_table,
    is_whole_line,
    linear_data,
    message,
    predict,
    predict_batch,
    width,
)

X0 = np.array([0.3, -0.2, 0.5])


@pytest.mark.parametrize(("alpha", "n", "rows_needed"), [(0.1, 8, "9"), (0.01, 48, "99")])
def test_too_few_rows_for_alpha_give_the_whole_line(alpha, n, rows_needed):
    model = fit(*linear_data(n), **PLAIN)
    answer = predict(model, X0, alpha=alpha)
    assert is_whole_line(answer)
    assert rows_needed in message(answer, "alpha_too_small")
    assert width(predict(model, X0, alpha=model.describe().min_alpha)) < np.inf


@pytest.mark.parametrize(("n", "settings"), [(9, PLAIN), (9, {}), (10, {}), (11, {})])
def test_nine_ranked_rows_can_give_a_finite_set(n, settings):
    assert width(predict(fit(*linear_data(n), **settings), X0)) < np.inf


@pytest.mark.parametrize(("alpha", "n", "rank"), [(0.1, 19, 18), (0.29, 99, 71)])
def test_the_right_rank_decides(alpha, n, rank):
    # With no intercept, a row of zeros has no pull on the fit, so its set is ± a training score.
    X, y = linear_data(n)
    model = fit(X, y, fit_intercept=False, **PLAIN)
    scores = np.sort(np.abs(y - X @ np.linalg.solve(X.T @ X + np.eye(3), X.T @ y)))
    answer = predict(model, np.zeros(3), alpha=alpha, epsilon=1e-12)
    assert ends(answer) == pytest.approx((-scores[rank - 1], scores[rank - 1]), rel=1e-5)


def test_a_far_query_is_followed_past_the_targets():
    X, y = linear_data(200, noise=0.3)
    answer = predict(fit(X, y), [25.0, 0.0, 0.0])
    assert y.max() < answer.lower < answer.prediction < answer.upper
    assert f"'x0' is 25 where they have {X[:, 0].min():.8g} to" in message(answer, "far_query")


@pytest.mark.parametrize(("factor", "shift"), [(1, 1e6), (1e-6, 0), (1e9, 0)])
def test_the_set_follows_the_units_of_the_target(factor, shift):
    X, y = linear_data(80)
    expected = np.array(ends(predict(fit(X, y), X0)))
    moved = np.array(ends(predict(fit(X, y * factor + shift), X0)))
    assert (moved - shift) / factor == pytest.approx(expected, abs=1e-3 * np.ptp(expected))


@pytest.mark.parametrize(
    "settings", [{}, {"penalty": {"kind": "lasso"}}, PLAIN], ids=["default", "lasso", "plain"]
)
def test_awkward_columns_give_a_proven_set(settings):
    X, y = linear_data(61)
    X = np.column_stack([X[:, 0] * 1e-6, X[:, 1] * 1e9, X[:, 2], X[:, 2], 2 * X[:, 2] + 1, np.full(61, 0.1)])
    answer = predict(fit(X[:60], y[:60], **settings), X[60])
    assert answer.certificate.encloses == "everywhere"
    assert answer.certificate.slack <= 2e-3 * width(answer) < np.inf


@pytest.mark.parametrize("settings", [{}, {"penalty": {"kind": "lasso"}}, {"loss": {"kind": "huber"}}])
@pytest.mark.parametrize("value", [0.0, 7.3])
def test_a_constant_target_is_in_its_set(settings, value):
    X, _ = linear_data(40)
    answer = predict(fit(X, np.full(40, value), **settings), X0)
    assert covers(answer, value)
    assert width(answer) < 1e-3


@pytest.mark.parametrize("settings", [{}, {"penalty": {"kind": "lasso"}}, {"loss": {"kind": "logcosh"}}])
def test_a_target_of_mostly_zeros(settings):
    X, y = linear_data(50)
    y[np.random.default_rng(1).permutation(50)[:40]] = 0.0
    answer = predict(fit(X, y, **settings), X0)
    assert covers(answer, 0.0)
    assert width(answer) < np.inf


def test_ties_with_duplicated_rows_count_towards_inclusion():
    X, y = linear_data(5)
    model = fit(np.tile(X, (6, 1)), np.tile(y, 6), **PLAIN)
    # Even the worst row ties with six others, and three are enough.
    assert all(covers(predict(model, x), truth) for x, truth in zip(X, y, strict=True))


@pytest.mark.parametrize("settings", [{}, {"penalty": {"kind": "lasso"}}, {"loss": {"kind": "logcosh"}}])
def test_a_row_gets_the_same_set_alone_and_in_a_batch(settings):
    X, y = linear_data(60)
    model = fit(X[:50], y[:50], **settings)
    alone = predict(model, X[55])
    batched = predict_batch(model, X[50:])[5]
    assert batched.row == 5
    tolerance = max(alone.certificate.slack, batched.certificate.slack) + 1e-9
    assert ends(batched) == pytest.approx(ends(alone), abs=tolerance)
    assert predict(model, X[55]).model_dump_json() == alone.model_dump_json()


@pytest.mark.parametrize("settings", [{}, {"penalty": {"kind": "lasso"}}])
def test_sets_of_one_batch_are_nested(settings):
    X, y = linear_data(82)
    results = predict_batch(fit(X[:80], y[:80], **settings), X[80:], alphas=[0.05, 0.1, 0.5])
    assert [(result.row, result.alpha) for result in results] == [
        (r, a) for r in (0, 1) for a in (0.05, 0.1, 0.5)
    ]
    for wide, middle, narrow in (results[:3], results[3:]):
        assert wide.lower <= middle.lower < narrow.lower < narrow.upper < middle.upper <= wide.upper


@pytest.fixture(scope="module")
def ab_model():
    return fit_table(from_arrays(*linear_data(40, p=2), ["a", "b"]))


def test_the_order_of_keys_does_not_matter(ab_model):
    expected = predict(ab_model, [1.0, -0.5])
    assert predict(ab_model, {"a": 1.0, "b": -0.5}) == predict(ab_model, {"b": -0.5, "a": 1.0}) == expected


@pytest.mark.parametrize(
    ("x", "named"), [({"a": 1, "bb": 2}, "'bb'"), ({"a": 1}, "lacks 'b'"), ([1, 2, 3], "3 cells")]
)
def test_a_misshapen_query_is_refused_with_the_expected_columns(ab_model, x, named):
    with pytest.raises(InvalidInput, match=f"{named}.*'a', 'b'"):
        predict(ab_model, x)


@pytest.mark.parametrize("settings", [{}, PLAIN])
@pytest.mark.parametrize("in_training", [True, False])
def test_a_null_feature_is_missing_and_reported(settings, in_training):
    X, y = linear_data(60)
    rows = X.tolist()
    for row in rows[:: 4 if in_training else 100][1:]:
        row[1] = None
    model = fit(rows, y.tolist(), **settings)
    assert ("missing_values" in codes(model.describe())) == in_training
    answer = predict(model, [0.3, None, 0.5])
    assert "'x1'" in message(answer, "missing_value")
    assert width(answer) < np.inf


def test_a_null_target_leaves_its_row_out():
    X, y = linear_data(30)
    model = fit(X.tolist(), [None, *y[1:].tolist()], **PLAIN)
    assert predict(model, X0) == predict(fit(X[1:], y[1:], **PLAIN), X0)


@pytest.mark.parametrize("number", ["NaN", "Infinity", "1e999"])
def test_a_query_that_is_not_finite_is_refused_by_cell(number):
    with pytest.raises(ValidationError, match="cell 1 must be a finite number"):
        PredictRequest.model_validate_json(f'{{"x": [0, {number}]}}')


def test_an_unseen_category_widens_the_set():
    X, y = linear_data(60, p=1)
    records = [
        {"a": x, "colour": ["red", "blue"][i % 2], "price": t + i % 2}
        for i, ((x,), t) in enumerate(zip(X, y, strict=True))
    ]
    model = fit_houses(records)
    red, blue, green = (predict(model, {"a": 0.1, "colour": colour}) for colour in ("red", "blue", "green"))
    assert max(width(red), width(blue)) < width(green) < np.inf
    assert (codes(red), codes(green)) == ([], ["unseen_category"])


def test_bounds_leave_counts_no_negative_end():
    X, y = linear_data(60)
    model = fit(X, np.clip(np.round(y), 0, 5))
    x = [-1.0, 0.0, 0.0]
    free, cut = predict(model, x), predict(model, x, bounds={"lower": 0})
    assert free.lower < 0 == cut.lower
    assert cut.upper == pytest.approx(free.upper, abs=1e-3 * width(free))


def test_a_log_target_answers_in_the_original_units():
    X, y = linear_data(80)
    expected = predict(fit(X, y + 12), X0)
    answer = predict(fit(X, np.exp(y + 12), target_transform="log"), X0)
    assert answer.prediction == pytest.approx(np.exp(expected.prediction))
    assert np.log(ends(answer)) == pytest.approx(ends(expected), abs=1e-3 * width(expected))


def test_a_log_target_refuses_zero_by_row():
    X, y = linear_data(30)
    y = np.exp(y)
    y[17] = 0.0
    with pytest.raises(InvalidInput, match=r"row 17 .* has 0"):
        fit(X, y, target_transform="log")


def test_a_small_group_gets_the_whole_line():
    X, y = linear_data(105, p=1)
    records = [
        {"a": x, "site": "big" if i < 100 else "small", "price": t}
        for i, ((x,), t) in enumerate(zip(X, y, strict=True))
    ]
    model = fit_houses(records, group_by="site")
    big, small, new = (predict(model, {"a": 0.1, "site": site}) for site in ("big", "small", "new"))
    assert width(big) < np.inf
    assert is_whole_line(small) and "alpha_too_small" in codes(small)
    assert is_whole_line(new) and "unseen_group" in codes(new)
    assert "'small'" in message(model.describe(), "small_groups")


def test_many_rows_and_many_queries_hold_no_square_array():
    X, y = linear_data(55_000, p=50)
    table, queries = from_arrays(X[:50_000], y[:50_000]), X[50_000:].tolist()
    predict(fit(X[:100], y[:100]), X[100])  # loading compiled code is not the model's memory
    tracemalloc.start()
    try:
        results = predict_batch(fit_table(table), queries)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5 * table.cells.nbytes  # rows × queries would be 100 times the matrix
    assert np.mean([covers(*pair) for pair in zip(results, y[50_000:], strict=True)]) == pytest.approx(
        0.9, abs=0.02
    )
