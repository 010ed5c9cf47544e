"""Which columns a model uses, how they are encoded, and how it describes them."""

import numpy as np
import pytest

from conformald.errors import InvalidInput, LimitExceeded
from conformald.modeling import ModelLimits, ModelSettings, fit_model
from conformald.tables import from_arrays, from_records
from service_tests.modeling.helpers import (
    PLAIN,
    codes,
    ends,
    fit,
    fit_houses,
    houses,
    linear_data,
    message,
    predict,
    predict_batch,
    ridge_fit,
    width,
)


def test_a_fully_specified_numeric_model_is_the_plain_problem_on_the_uncopied_table():
    X, y = linear_data(30)
    table = from_arrays(X, y)
    state = fit_model(table, ModelSettings(dataset="data", **PLAIN))
    assert state.arrays["cells"] is table.cells and "design" not in state.arrays
    description = fit(X, y, **PLAIN, tuning="all").describe()
    assert (description.n_scored, description.guarantee) == (30, "finite_sample")
    assert [*description.coef.values(), description.intercept] == pytest.approx(ridge_fit(X, y, 1.0))


def test_coefficients_are_named_and_in_the_units_of_the_data():
    records = houses(600)
    model = fit_houses(records)
    description = model.describe()
    coef, fill = description.coef, dict(zip(description.features, description.design.fill, strict=True))
    assert coef["area"] == pytest.approx(1.5, abs=0.1)
    assert coef["sold"] == pytest.approx(1 / 30, abs=0.02)
    assert coef["colour=blue"] - coef["colour=red"] == pytest.approx(12, abs=3)
    row = {
        "area": 90,
        "age": None,
        "colour": "blue",
        "pool": 5,
        "garden": True,
        "sold": "2024-03-01",
        "region": "north",
    }
    by_hand = description.intercept + 90 * coef["area"] + fill["age"] * coef["age"] + coef["age (missing)"]
    by_hand += (
        coef["colour=blue"] + 5 * coef["pool"] + coef["garden"] + 19783 * coef["sold"] + coef["region=north"]
    )
    assert predict(model, row).prediction == pytest.approx(by_hand)


def test_colliding_names_stay_apart():
    records = [{"a": "xy"[i % 2], "a=x": float(i % 7), "price": float(i % 5)} for i in range(30)]
    assert list(fit_houses(records).describe().coef) == ["a=x'", "a=y", "a=x"]


def test_features_pick_columns_and_queries_may_give_only_those():
    records = houses(60)
    model = fit_houses(records, features=["pool", "area"])
    assert list(model.describe().coef) == ["pool", "area"]
    row = {name: cell for name, cell in records[0].items() if name != "price"}
    forms = [row, list(row.values()), {"area": row["area"], "pool": row["pool"]}, [row["pool"], row["area"]]]
    assert len({predict(model, form).model_dump_json() for form in forms}) == 1


def test_an_array_of_every_column_is_in_the_order_of_the_dataset():
    X, y = linear_data(40)
    reordered = predict(fit(X, y, features=["x2", "x0", "x1"], **PLAIN), X[0])
    assert reordered.prediction == pytest.approx(predict(fit(X, y, **PLAIN), X[0]).prediction)


def test_a_group_column_need_not_be_a_feature():
    description = fit_houses(houses(100), features=["area"], group_by="garden").describe()
    assert [(given.name, given.type) for given in description.inputs] == [
        ("area", "number"),
        ("garden", "boolean"),
    ]
    assert [group.value for group in description.groups] == ["false", "true"]
    assert sum(group.n_scored for group in description.groups) == description.n_scored == 80


def test_identifiers_are_left_out_with_a_warning():
    records = [{"code": f"house-{i:04d}", **record} for i, record in enumerate(houses(80))]
    description = fit_houses(records).describe()
    assert "code" not in description.features
    assert "'code'" in message(description, "columns_left_out")
    with pytest.raises(InvalidInput, match="free text or identifiers"):
        fit_houses(records, features=["code"])


def test_a_model_without_features_ranks_the_targets():
    X, y = linear_data(99)
    model = fit(X, y, features=[])
    assert "no_features" in codes(model.describe())
    assert ends(predict(model, X[0], alpha=0.5)) == pytest.approx(np.quantile(y, [0.25, 0.75]), abs=0.5)


def test_a_column_that_is_constant_in_the_holdout_is_still_used_whatever_its_units():
    X, y = linear_data(100)
    ranked = np.setdiff1d(np.arange(100), fit(X, y).describe().design.holdout_rows)
    rare = np.isin(np.arange(100), ranked[:8]).astype(float)
    sets = []
    for unit in (1.0, 1e-7):
        model = fit(np.column_stack([X, rare * unit]), y + 20 * rare)
        assert model.describe().design.ranged == [False, False, False, True]
        assert model.describe().coef["x3"] * unit == pytest.approx(20, rel=0.1)
        sets.append([ends(predict(model, [0, 0, 0, value * unit])) for value in (0, 1, 1.5)])
    assert np.array(sets[0]) == pytest.approx(np.array(sets[1]), abs=1e-2)


def test_a_batch_keeps_its_order_when_some_rows_need_an_encoding_of_their_own():
    records = houses(46)
    model = fit_houses(records[:40], **PLAIN, features=["area", "age", "pool"])
    rows = [{**record, **({"area": None} if i % 2 else {})} for i, record in enumerate(records[40:])]
    for index, (row, result) in enumerate(zip(rows, predict_batch(model, rows), strict=True)):
        alone = predict(model, row)
        assert (result.row, codes(result)) == (index, codes(alone))
        assert ends(result) == pytest.approx(ends(alone), abs=1e-3 * width(alone))


def test_a_group_of_a_group_lasso_takes_all_the_columns_of_its_features():
    penalty = {"kind": "group_lasso", "groups": [[2, 6]], "strength": 400.0}
    description = fit_houses(houses(100), penalty=penalty).describe()
    assert description.penalty.groups == [[2, 6], [0], [1], [3], [4], [5]]
    assert max(abs(value) for name, value in description.coef.items() if "=" in name) < 1e-6
    assert description.coef["area"] > 1


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"features": ["aera"]}, "Did you mean 'area'"),
        ({"features": ["area", "Area"]}, "more than once"),
        ({"features": ["price"]}, "the target"),
        ({"group_by": "town"}, "`group_by` column 'town'"),
        ({"penalty": {"kind": "group_lasso", "groups": [[0, 7]]}}, "column 7"),
        ({"penalty": {"kind": "slope", "weights": [1.0, 0.5]}}, "2 entries .* 7 features"),
    ],
)
def test_settings_that_do_not_fit_the_table_are_refused(settings, reason):
    with pytest.raises(InvalidInput, match=reason):
        fit_houses(houses(30), **settings)


@pytest.mark.parametrize("limit", ["max_design_columns", "max_design_cells", "max_groups"])
def test_a_table_past_a_limit_is_refused_by_its_name(limit):
    settings = ModelSettings(dataset="data", group_by="area")
    with pytest.raises(LimitExceeded, match=limit):
        fit_model(from_records(houses(50), "price"), settings, ModelLimits(**{limit: 10}))


def test_numbers_too_large_to_compute_with_are_refused_by_place():
    X, y = linear_data(30)
    with pytest.raises(InvalidInput, match=r"Row 0 .* 'x1'"):
        predict(fit(X, y), [0, 1e308, 0])
    with pytest.raises(InvalidInput, match=r"Row 0 .* 'x1'"):
        predict(fit(X * 1e-100, y), [0, 1.0, 0])
    with pytest.raises(InvalidInput, match=r"Row 0 .* 'y'"):
        fit(X, y * 1e200)
    X[4, 2] = -1e300
    with pytest.raises(InvalidInput, match=r"Row 4 .* 'x2'"):
        fit(X, y)
