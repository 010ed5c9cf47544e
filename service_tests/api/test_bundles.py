"""Models out of a server and into one."""

import io

import numpy as np
import pytest

from conformald.errors import LimitExceeded
from conformald.modeling import ModelLimits, ModelState
from conformald.modeling.bundles import read_bundle, write_bundle
from conformald.service.jobs import Job, Limits, Workspace
from conformald.service.tasks.bundles import take_in
from conformald.tables import TableLimits
from service_tests.api.helpers import ADMIN, PREDICT, linear_data, problem, register
from service_tests.service.helpers import stored_files

QUESTION = {"x": [0.5, -1.0]}


def answer_of(server, name, route, question=None):
    """With no mention of which model it is."""
    response = server.http.request("POST" if question else "GET", f"/v1/models/{name}/{route}", json=question)
    answer = response.raise_for_status().json()
    return {key: value for key, value in answer.items() if key not in ("model", "version")}


@pytest.mark.parametrize("preset", ["linear", "auto"])
def test_an_imported_model_has_the_same_sets_and_monitor_and_goes_on_learning(server, name, preset):
    register(server, name, preset=preset)
    server.http.post(f"/v1/models/{name}/observations", json=linear_data(7)).raise_for_status()
    bundle = server.http.get(f"/v1/models/{name}/bundle").raise_for_status().content
    copy = f"{name}-copy"
    assert server.http.put(f"/v1/models/{copy}/bundle", content=bundle).status_code == 201
    assert answer_of(server, copy, "monitor") == answer_of(server, name, "monitor")
    imported, original = (answer_of(server, each, "predict", QUESTION) for each in (copy, name))
    for key in ("lower", "prediction", "upper"):
        assert imported[key] == pytest.approx(original[key], rel=1e-9)
    server.http.post(f"/v1/models/{copy}/observations", json=linear_data(2)).raise_for_status()
    assert answer_of(server, copy, "monitor")["n_observed"] == 9

    rolled_back = server.http.put(f"/v1/models/{copy}/bundle", content=bundle)
    assert (rolled_back.status_code, rolled_back.json()["version"]) == (200, 3)
    assert answer_of(server, copy, "monitor")["n_observed"] == 7


def test_a_refused_bundle_changes_nothing(guarded):
    http, route = guarded.http, "/v1/models/diabetes/bundle"
    bundle = http.get(route, headers=ADMIN).raise_for_status().content
    before = http.get("/v1/models", headers=ADMIN).content, stored_files(guarded.data_dir)
    state = read_bundle(io.BytesIO(bundle))
    write_bundle(ModelState(state.meta, state.arrays | {"target": np.ones(3)}), inconsistent := io.BytesIO())
    for content in (b"", bundle[:-1], bundle[:5000] + bytes(64) + bundle[5064:], inconsistent.getvalue()):
        problem(http.put(route, content=content, headers=ADMIN), 422, "invalid_bundle")
    problem(http.put(route, content=bytes(3_000_001), headers=ADMIN), 413, "body_too_large")
    assert {http.request(method, route, headers=PREDICT).status_code for method in ("GET", "PUT")} == {403}
    assert (http.get("/v1/models", headers=ADMIN).content, stored_files(guarded.data_dir)) == before


def test_a_bundle_past_the_memory_limit_is_refused_unread(tmp_path):
    (tmp_path / "large").write_bytes(bytes(1001))
    workspace = Workspace(tmp_path, Limits(TableLimits(), ModelLimits()))
    with pytest.raises(LimitExceeded, match="max_memory_bytes"):
        take_in(workspace, Job(take_in, tmp_path / "large"), limit=1000)
