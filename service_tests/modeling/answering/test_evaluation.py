"""Full conformal, split conformal and the oracle on held-out rows."""

import numpy as np
import pytest
from scipy.stats import binomtest, norm

from conformald.errors import InvalidInput
from conformald.modeling import EvaluateRequest
from service_tests.modeling.helpers import (
    PLAIN,
    codes,
    fit,
    fit_houses,
    houses,
    linear_data,
    predict_batch,
    ridge_fit,
    width,
)


def evaluate(model, **request):
    evaluation = model.evaluate(EvaluateRequest(**request))
    return evaluation, {(result.method, result.alpha): result for result in evaluation.results}


def test_every_method_finds_the_width_of_normal_noise():
    evaluation, results = evaluate(fit(*linear_data(2400)), alphas=[0.1, 0.5], n_test=400)
    assert (evaluation.n_train, evaluation.n_test) == (2000, 400)
    assert list(results) == [
        (method, alpha) for alpha in (0.1, 0.5) for method in ("full", "split", "oracle")
    ]
    for (_, alpha), result in results.items():
        assert result.mean_length == pytest.approx(2 * norm.ppf(1 - alpha / 2), rel=0.1)
        assert result.coverage == pytest.approx(1 - alpha, abs=0.07)
        expected = binomtest(round(400 * result.coverage), 400).proportion_ci()
        assert (result.coverage_interval.lower, result.coverage_interval.upper) == pytest.approx(expected)
        assert min(result.fit_seconds, result.seconds_per_row) > 0


def test_split_conformal_fits_one_half_and_ranks_the_other():
    X, y = linear_data(50)
    _, results = evaluate(fit(X, y, **PLAIN), n_test=12, seed=5)
    _, fitted, ranked = np.split(np.random.default_rng(5).permutation(50), [12, 31])
    solution = ridge_fit(X[fitted], y[fitted], 1.0)
    scores = np.sort(np.abs(y[ranked] - X[ranked] @ solution[:-1] - solution[-1]))
    assert results["split", 0.1].mean_length == pytest.approx(2 * scores[17])  # the 18th of 19


@pytest.mark.parametrize("settings", [{}, {"group_by": "region"}, {"target_transform": "log"}])
def test_the_oracle_covers_the_rows_that_the_exact_set_covers(settings):
    records = np.array(houses(160))
    _, results = evaluate(fit_houses(list(records), **settings), alphas=[0.2], n_test=60)
    assert results["oracle", 0.2].coverage == results["full", 0.2].coverage
    test, rest = np.split(records[np.random.default_rng(0).permutation(160)], [60])
    answers = predict_batch(fit_houses(list(rest), **settings), list(test), alphas=[0.2])
    length = np.median([width(answer) for answer in answers])
    assert results["full", 0.2].median_length == pytest.approx(length, rel=1e-3)
    assert all(length / 2 < result.median_length < 2 * length for result in results.values())


def test_scores_and_slices_follow_from_the_held_out_rows():
    evaluation, results = evaluate(fit_houses(houses(200), preset="auto", group_by="region"), n_test=50)
    assert [method for method, _ in results] == ["full", "split", "oracle", "linear"]
    rows = sorted(evaluation.held_out, key=lambda row: row.prediction)
    scores = [r.upper - r.lower + 20 * max(r.lower - r.target, r.target - r.upper, 0) for r in rows]
    assert results["full", 0.1].interval_score == pytest.approx(np.mean(scores))
    *fifths, north, south = sorted(evaluation.slices, key=lambda each: (each.by == "group") * each.label)
    covered = np.reshape([row.lower <= row.target <= row.upper for row in rows], (5, 10))
    assert [each.coverage for each in fifths] == covered.mean(axis=1).tolist()
    assert (north.label, south.label, north.n_test + south.n_test) == ("north", "south", 50)
    assert north.mean_length < south.mean_length


def test_unbounded_sets_have_no_mean_length():
    evaluation, results = evaluate(fit(*linear_data(15)))
    assert (results["split", 0.1].mean_length, results["split", 0.1].n_unbounded) == (None, 3)
    assert codes(evaluation) == ["few_test_rows", "unbounded_sets"]


def test_too_many_test_rows_are_refused():
    with pytest.raises(InvalidInput, match="at most 18"):
        evaluate(fit(*linear_data(20)), n_test=19)
