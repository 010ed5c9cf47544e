"""Models whose rows have a learnt basis, or a shift or a width of their own."""

import math

import numpy as np
import pytest
from mapie.regression import SplitConformalRegressor
from pydantic import ValidationError
from sklearn.linear_model import LinearRegression

from conformald.errors import InvalidInput
from conformald.modeling import (
    Model,
    ModelLimits,
    ModelSettings,
    ObservationsRequest,
    PValuesRequest,
    fitting,
)
from conformald.modeling.state import pack, unpack
from conformald.tables import encode_rows, from_records
from service_tests.modeling.helpers import (
    LOSSES,
    codes,
    covers,
    ends,
    fit_houses,
    forecast_houses,
    linear_data,
    predict,
    predict_batch,
    stored,
    width,
)
from service_tests.reference import BruteForce

MAPS = {
    "auto": {"preset": "auto"},
    "basis": {"basis": "smooth"},
    "noise": {"noise": "learned"},
    "warp": {"target_transform": "auto"},
    "offset": {"offset": "forecast"},
    "noise_column": {"noise_column": "spread"},
    "own_and_log": {"offset": "forecast", "noise_column": "spread", "target_transform": "log"},
    "own_and_auto": {"preset": "auto", "offset": "forecast", "noise_column": "spread"},
}
*ROWS, QUERY = forecast_houses(60)


def state_of(records, rule="content", **settings):
    table, settings = from_records(records, "price"), ModelSettings(dataset="data", **settings)
    return stored(pack(fitting.fit_table(table, settings, ModelLimits(), rule)))


def refitted_p_value(state, query, z):
    """From an independent refit. Only the maps' way forward is the product's."""
    model, problem = Model(state, "model", 1), unpack(state).problem
    table, recipe = problem.table, problem.recipe
    row = np.full(len(table.columns), np.nan)
    row[recipe.inputs(table)] = encode_rows(model.known, [query]).cells[0]
    cells = np.vstack([table.cells, row])
    feature_map = problem.feature_map.including(row[None], table.columns)
    design, scale = feature_map.apply(cells, table.columns, recipe.target_map)
    target = scale.fitted(np.append(table.target, z))
    scores = np.abs(BruteForce(design[:-1], target[:-1], problem.objective, design[-1]).residuals(target[-1]))
    return np.mean(np.delete(scores, recipe.holdout_rows) >= scores[-1])


@pytest.mark.parametrize(
    "settings",
    [
        *MAPS.values(),
        {"preset": "auto", "loss": {"kind": "huber"}},
        {"noise": "learned", "penalty": {"kind": "lasso"}},
    ],
    ids=[*MAPS, "huber", "lasso"],
)
def test_a_set_under_each_map_is_that_of_refits(settings):
    state = state_of(ROWS, **settings)
    answer = predict(Model(state, "model", 1), QUERY, alpha=0.2)
    assert answer.certificate.encloses == "everywhere"
    (lower, upper), step = ends(answer), 2e-3 * width(answer)
    candidates = [lower - step, lower + step, upper - step, upper + step]
    assert [refitted_p_value(state, QUERY, z) > 0.2 for z in candidates] == [False, True, True, False]


@pytest.mark.parametrize("name", ["auto", "noise", "own_and_log"])
def test_each_ranked_row_as_the_query_misses_exactly_the_allowed_number(name):
    records = forecast_houses(41, seed=1)
    holdout = state_of(records[:-1], "position", **MAPS[name]).arrays["holdout_rows"]
    ranked, misses = np.delete(np.arange(41), holdout), 0
    for row in ranked:
        swapped = list(records)
        swapped[row], swapped[-1] = swapped[-1], swapped[row]
        model = Model(state_of(swapped[:-1], "position", **MAPS[name]), "model", 1)
        misses += not covers(predict(model, swapped[-1], alpha=0.3), swapped[-1]["price"])
    assert misses == math.floor(0.3 * len(ranked) + 1e-9) > 0


def test_an_offset_alone_is_split_conformal():
    X, y = linear_data(150)
    own = LinearRegression().fit(X[:50], y[:50])
    split = SplitConformalRegressor(own, confidence_level=0.9, prefit=True).conformalize(X[50:140], y[50:140])
    records = [
        {"own": guess, "price": z} for guess, z in zip(own.predict(X).tolist(), y.tolist(), strict=True)
    ]
    model = fit_houses(records[50:140], offset="own", features=[], fit_intercept=False)
    found = [ends(answer) for answer in predict_batch(model, records[140:])]
    np.testing.assert_allclose(found, split.predict_interval(X[140:])[1][:, :, 0], atol=1e-6)


def test_with_a_noise_column_it_is_normalised_split_conformal():
    model = fit_houses(ROWS, offset="forecast", noise_column="spread", features=[], fit_intercept=False)
    scores = sorted(abs(row["price"] - row["forecast"]) / row["spread"] for row in ROWS)
    radius = scores[53] * QUERY["spread"]  # the 54th of 59
    assert ends(predict(model, QUERY)) == pytest.approx(
        [QUERY["forecast"] - radius, QUERY["forecast"] + radius]
    )


@pytest.mark.parametrize("loss", LOSSES)
def test_auto_takes_every_loss_side_and_group(loss):
    model = fit_houses(ROWS, preset="auto", loss={"kind": loss}, group_by="garden", bounds={"lower": 0})
    both, upper = (predict(model, QUERY, alpha=0.3, side=side) for side in ("both", "upper"))
    assert "unproven" not in (both.certificate.encloses, upper.certificate.encloses)
    assert upper.lower == 0 < both.intervals[0].lower < upper.upper
    candidates = [upper.upper * 0.99, upper.upper * 1.01]
    inside, outside = model.p_values(PValuesRequest(x=QUERY, candidates=candidates, side="upper")).p_values
    assert outside.upper <= 0.3 < inside.lower


@pytest.mark.parametrize("name", ["auto", "own_and_log"])
def test_observations_give_the_fit_of_the_longer_table_under_the_same_maps(name):
    state, _ = Model(state_of(ROWS[:45], **MAPS[name]), "model", 1).observe(
        ObservationsRequest(records=ROWS[45:-1])
    )
    state, answer = Model(stored(state), "model", 2).observe(ObservationsRequest(records=ROWS[-1:]))
    assert answer.n_rows == len(ROWS)
    request = PValuesRequest(x=QUERY, candidates=[QUERY["price"] + step for step in (-25, -5, 0, 15)])
    for found in Model(stored(state), "model", 3).p_values(request).p_values:
        assert found.lower == found.upper == pytest.approx(refitted_p_value(state, QUERY, found.z))


def test_a_given_setting_wins_over_the_preset():
    described = fit_houses(ROWS, preset="auto", noise="constant", target_transform="log").describe()
    assert (described.basis, described.noise, described.target_transform) == ("smooth", "constant", "log")


def test_too_few_rows_fall_back_to_the_linear_model():
    model = fit_houses(ROWS[:14], preset="auto")
    assert "too_few_rows_to_learn" in codes(model.describe())
    assert ends(predict(model, QUERY)) == ends(predict(fit_houses(ROWS[:14]), QUERY))


def test_a_query_s_bounds_replace_the_model_s():
    free = predict(fit_houses(ROWS), QUERY)
    model = fit_houses(ROWS, bounds={"lower": free.prediction})
    assert ends(predict(model, QUERY)) == (free.prediction, free.upper)
    assert ends(predict(model, QUERY, bounds={})) == ends(free)


@pytest.mark.parametrize("preset", ["linear", "auto"])
def test_importance_names_the_feature_that_matters_first(preset):
    features = ["sold", "area", "garden", "age"]
    importance = fit_houses(forecast_houses(120), preset=preset, features=features).describe().importance
    assert list(importance)[:2] == ["area", "age"]
    assert sum(importance.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"preset": "auto", "penalty": {"kind": "lasso"}}, "ridge penalty only"),
        ({"preset": "auto", "fit_intercept": False}, "learns the target's level"),
        ({"noise": "learned", "tuning": "all"}, "too closely"),
        ({"noise": "learned", "noise_column": "spread"}, "choose one"),
        ({"noise_column": "spread", "penalty": {"kind": "total_variation"}}, "tie to its neighbour"),
    ],
)
def test_a_pair_that_makes_no_sense_is_refused_with_the_reason(settings, reason):
    with pytest.raises(ValidationError, match=reason):
        ModelSettings(dataset="data", **settings)


@pytest.mark.parametrize(
    ("settings", "query", "reason"),
    [
        ({"offset": "price"}, {}, "names the target"),
        ({"offset": "colour"}, {}, "read as a category"),
        ({"offset": "age"}, {}, "no value for .age."),
        ({"offset": "forecast"}, {"forecast": None}, "no value for .forecast."),
        ({"noise_column": "spread"}, {"spread": 0}, "has 0 for .spread."),
    ],
)
def test_an_unusable_column_of_the_user_s_is_named(settings, query, reason):
    with pytest.raises(InvalidInput, match=reason):
        predict(fit_houses(ROWS, **settings), QUERY | query)
