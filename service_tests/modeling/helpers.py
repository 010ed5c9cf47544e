"""Small tables, and short ways to fit and ask."""

import json
import math

import numpy as np

from conformald.modeling import (
    BatchRequest,
    Model,
    ModelLimits,
    ModelSettings,
    ModelState,
    ObservationsRequest,
    PredictRequest,
    fit_model,
    fitting,
)
from conformald.modeling.state import pack
from conformald.tables import from_arrays, from_records

LOSSES = ["squared", "logcosh", "linex", "absolute", "power", "huber", "quantile"]
PENALTIES = ["ridge", "lasso", "elastic_net", "group_lasso", "linf", "slope", "total_variation"]
# Nothing is left to tune, so every row is ranked.
PLAIN = {"penalty": {"kind": "ridge", "strength": 1.0}, "standardize": False}


def linear_data(n, p=3, seed=0, noise=1.0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, X @ np.linspace(2, -1, p) + noise * rng.standard_normal(n)


def houses(n, seed=0):
    """Records with every type of column, rare categories, a rarely set column and missing cells."""
    rng = np.random.default_rng(seed)
    effects = {"red": 0.0, "blue": 12.0, "green": -9.0, "amber": 25.0, "teal": -20.0, "zinc": 5.0}
    records = []
    for _ in range(n):
        area, age, day = rng.normal(100, 25), rng.exponential(20), int(rng.integers(365))
        colour = str(rng.choice(list(effects), p=[0.48, 0.36, 0.07, 0.03, 0.03, 0.03]))
        pool, garden = rng.exponential(30) * (rng.random() < 0.08), bool(rng.random() < 0.5)
        region = "north" if rng.random() < 0.6 else "south"
        noise = rng.normal(0, 4 if region == "north" else 16)
        records.append(
            {
                "area": area,
                "age": None if rng.random() < 0.15 else age,
                "colour": None if rng.random() < 0.04 else colour,
                "pool": pool,
                "garden": garden,
                "sold": str(np.datetime64("2024-01-01") + day),
                "region": region,
                "price": 200 + 1.5 * area - age + effects[colour] + pool + 8 * garden + day / 30 + noise,
            }
        )
    return records


def forecast_houses(n, seed=0):
    """With someone's own prediction of each price, and their scale for its error."""
    return [
        row
        | {
            "forecast": 190 + 1.5 * row["area"],
            "spread": 10 + row["area"] / 10 + 5 * (row["region"] == "south"),
        }
        for row in houses(n, seed)
    ]


def stored(state):
    """The state as a store gives it back: through strict JSON, with read-only arrays."""
    arrays = {name: array.view() for name, array in state.arrays.items()}
    for array in arrays.values():
        array.flags.writeable = False
    return ModelState(json.loads(json.dumps(state.meta, allow_nan=False)), arrays)


def fit_table(table, **settings):
    return Model(stored(fit_model(table, ModelSettings(dataset="data", **settings))), "model", 1)


def fit_in_place(table, **settings):
    """With a holdout of fixed positions, which stay the same when other rows change."""
    asked = ModelSettings(dataset="data", **settings)
    return Model(stored(pack(fitting.fit_table(table, asked, ModelLimits(), "position"))), "model", 1)


def fit(X, y, **settings):
    return fit_table(from_arrays(X, y), **settings)


def fit_houses(records, **settings):
    return fit_table(from_records(records, "price"), **settings)


def predict(model, x, **options):
    return model.predict(PredictRequest(x=x.tolist() if isinstance(x, np.ndarray) else x, **options))


def predict_batch(model, rows, **options):
    rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
    return model.predict_batch(BatchRequest(rows=rows, **options)).results


def observe(model, **request):
    state, answer = model.observe(ObservationsRequest(**request))
    return Model(stored(state), "model", answer.version), answer


def ends(span):
    return -math.inf if span.lower is None else span.lower, math.inf if span.upper is None else span.upper


def width(answer):
    return sum(upper - lower for lower, upper in map(ends, answer.intervals))


def covers(answer, value):
    return any(lower <= value <= upper for lower, upper in map(ends, answer.intervals))


def is_whole_line(answer):
    return [ends(span) for span in answer.intervals] == [(-math.inf, math.inf)]


def codes(answer):
    return [warning.code for warning in answer.warnings]


def message(answer, code):
    (found,) = [warning.message for warning in answer.warnings if warning.code == code]
    return found


def ridge_fit(X, y, strength):
    """Coefficients, then the intercept, by the normal equations."""
    A = np.column_stack([X, np.ones(len(X))])
    return np.linalg.solve(A.T @ A + np.diag([strength] * X.shape[1] + [0.0]), A.T @ y)


def ridge_residuals(X, y, x, z, strength):
    """The residuals of a refit with (x, z) added last."""
    X, y = np.vstack([X, x]), np.append(y, z)
    solution = ridge_fit(X, y, strength)
    return y - X @ solution[:-1] - solution[-1]
