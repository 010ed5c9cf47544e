"""A state from outside is checked, and what follows from its rows is made again."""

import numpy as np
import pytest

from conformald.errors import InvalidInput
from conformald.modeling import Model, ModelLimits, ModelSettings, ModelState, fit_model
from conformald.modeling.checking import checked
from conformald.tables import from_records
from service_tests.modeling.helpers import ends, forecast_houses, predict, stored

*ROWS, QUERY = forecast_houses(60)


def state_of(**settings):
    return stored(fit_model(from_records(ROWS, "price"), ModelSettings(dataset="data", **settings)))


def altered(state, **arrays):
    return checked(ModelState(state.meta, state.arrays | arrays), ModelLimits())


@pytest.mark.parametrize(
    "settings", [{}, {"preset": "auto"}, {"offset": "forecast", "loss": {"kind": "huber"}}]
)
def test_a_forged_design_or_fit_changes_no_set(settings):
    state = state_of(**settings)
    derived = [name for name in state.arrays if name in ("design", "fitted_target", "fit", "maps.floats")]
    forged = altered(state, **{name: 1.5 * state.arrays[name] for name in derived})
    expected = ends(predict(Model(state, "model", 1), QUERY))
    assert ends(predict(Model(forged, "model", 1), QUERY)) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("arrays", "fault"),
    [
        ({"target": np.full(59, np.nan)}, "a target is missing"),
        ({"target": np.zeros(58)}, "one for each row"),
        ({"holdout_rows": np.array([0, 0])}, "its holdout"),
        ({"holdout_rows": np.array([-1])}, "its holdout"),
        ({"features": np.array([99])}, "its features"),
        ({"fit": np.zeros(3)}, "its coefficients"),
        ({"history": np.zeros(2)}, "its history"),
    ],
)
def test_an_inconsistent_state_is_refused(arrays, fault):
    with pytest.raises(InvalidInput, match=fault):
        altered(state_of(), **arrays)
