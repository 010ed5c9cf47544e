"""The monitor, `adapt` and distributions over HTTP."""

import pytest

from service_tests.api.helpers import PATIENT, metric, register


def test_the_alarm_reaches_answers_and_metrics_until_a_new_fit(server, name):
    register(server, name)
    model = f"/v1/models/{name}"
    rows = {"X": [[0.0, 0.0]] * 12, "y": [(-2.0) ** power for power in range(4, 16)]}
    server.http.post(f"{model}/observations", json=rows).raise_for_status()

    monitor = server.http.get(f"{model}/monitor").json()
    assert (monitor["n_observed"], monitor["drift"]["alarm"], monitor["drift"]["since"]) == (12, True, 0)
    assert metric(server, "conformald_model_drift_alarm", model=name) == 1
    answer = server.http.post(f"{model}/predict", json={"x": [0, 0], "adapt": True}).json()
    assert "drift_alarm" in [warning["code"] for warning in answer["warnings"]]
    assert answer["effective_alpha"] < answer["alpha"] == 0.1

    server.http.put(model, json={"dataset": name}).raise_for_status()
    assert server.http.get(f"{model}/monitor").json()["n_observed"] == 0
    assert metric(server, "conformald_model_drift_alarm", model=name) == 0


def test_a_quantile_is_the_end_of_a_one_sided_set(server):
    model = "/v1/models/diabetes"
    upper = server.http.post(f"{model}/predict", json={"x": PATIENT, "side": "upper"}).json()["upper"]
    body = {"x": PATIENT, "levels": [0.9], "thresholds": [upper]}
    found = server.http.post(f"{model}/distribution", json=body).json()
    assert found["quantiles"][0]["upper"] == pytest.approx(upper)
    assert 0.9 <= found["probabilities"][0]["lower"] < found["probabilities"][0]["upper"] < 0.91
