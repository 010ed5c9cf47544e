"""Each route, as a caller uses it."""

import json

import pytest

from service_tests.api.helpers import PATIENT, linear_data, problem, register

CSV = "area;garden;price\n" + "".join(f"{40 + i},5;{['no', 'yes'][i % 2]};{100 + 3 * i}\n" for i in range(30))


def test_a_dataset_is_created_replaced_listed_and_deleted(server, name):
    path = f"/v1/datasets/{name}"
    assert server.http.put(path, json=linear_data(20)).status_code == 201
    replaced = server.http.put(path, json=linear_data(30))
    assert (replaced.status_code, replaced.json()["n_rows"]) == (200, 30)
    assert server.http.get(path).json() == replaced.json()
    assert name in [each["name"] for each in server.http.get("/v1/datasets").json()["datasets"]]
    deleted = server.http.delete(path)
    assert (deleted.status_code, deleted.content) == (204, b"")
    assert name in problem(server.http.get(path), 404, "dataset_not_found")


def test_a_model_is_created_replaced_listed_and_deleted(server, name):
    path = f"/v1/models/{name}"
    assert server.http.put(path, json={"dataset": "diabetes"}).status_code == 201
    replaced = server.http.put(path, json={"dataset": "diabetes", "penalty": {"strength": 3}})
    assert (replaced.status_code, replaced.json()["version"]) == (200, 2)
    assert server.http.get(path).json() == replaced.json()
    assert name in [each["name"] for each in server.http.get("/v1/models").json()["models"]]
    assert server.http.delete(path).status_code == 204
    problem(server.http.post(f"{path}/predict", json={"x": PATIENT}), 404, "model_not_found")


def test_a_failed_fit_leaves_the_earlier_model_serving(server, name):
    register(server, name)
    before = server.http.post(f"/v1/models/{name}/predict", json={"x": [0, 1]})
    refused = server.http.put(f"/v1/models/{name}", json={"dataset": name, "features": ["nowhere"]})
    assert (refused.status_code, before.status_code) == (422, 200)
    assert server.http.post(f"/v1/models/{name}/predict", json={"x": [0, 1]}).content == before.content


def test_a_file_is_previewed_then_uploaded(server, name):
    preview = server.http.post("/v1/previews", content=CSV).raise_for_status().json()
    types = {column["name"]: column["type"] for column in preview["columns"]}
    assert types == {"area": "number", "garden": "boolean", "price": "number"}
    assert (preview["n_rows"], preview["rows"][0][0]) == (30, 40.5)
    uploaded = server.http.put(f"/v1/datasets/{name}/file", params={"target": "price"}, content=CSV)
    assert uploaded.status_code == 201
    assert uploaded.json()["columns"] == preview["columns"][:2]


def test_read_options_reach_the_reader(server):
    def first_cell(decimal):
        options = {"decimal": decimal, "delimiter": ";"}
        response = server.http.post("/v1/previews", params=options, content="a;b\n1,250;1\n2,500;2\n")
        return response.raise_for_status().json()["rows"][0][0]

    assert (first_cell("comma"), first_cell("point")) == (1.25, 1250)


def test_a_body_too_long_for_memory_arrives_whole(server, name):
    body = json.dumps(linear_data(40_000)).encode()
    assert len(body) > 2 << 20
    pieces = (body[at : at + 100_000] for at in range(0, len(body), 100_000))
    assert server.http.put(f"/v1/datasets/{name}", content=pieces).json()["n_rows"] == 40_000


def test_an_offer_of_http2_is_declined_and_the_body_kept(server):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABk"}
    response = server.http.post("/v1/models/diabetes/predict", json={"x": PATIENT}, headers=offer)
    assert response.status_code == 200


def test_a_batch_gives_each_rows_set_at_each_alpha(server):
    rows, alphas = [PATIENT, [value * 0.9 for value in PATIENT]], [0.05, 0.5]
    batch = server.http.post("/v1/models/diabetes/predict-batch", json={"rows": rows, "alphas": alphas})
    results = batch.json()["results"]
    assert [(each["row"], each["alpha"]) for each in results] == [(0, 0.05), (0, 0.5), (1, 0.05), (1, 0.5)]
    for each in results:
        question = {"x": rows[each["row"]], "alpha": each["alpha"]}
        alone = server.http.post("/v1/models/diabetes/predict", json=question).json()
        assert [each["lower"], each["upper"]] == pytest.approx([alone["lower"], alone["upper"]], abs=0.3)


def test_p_values_agree_with_the_set(server):
    found = server.http.post("/v1/models/diabetes/predict", json={"x": PATIENT}).json()
    candidates = [found["lower"] - 1, found["lower"] + 1, found["upper"] - 1, found["upper"] + 1]
    answer = server.http.post("/v1/models/diabetes/p-values", json={"x": PATIENT, "candidates": candidates})
    assert [each["lower"] > 0.1 for each in answer.json()["p_values"]] == [False, True, True, False]


def test_an_unbounded_set_has_null_ends(server):
    answer = server.http.post("/v1/models/diabetes/predict", json={"x": PATIENT, "alpha": 0.001}).json()
    assert answer["intervals"] == [{"lower": None, "upper": None}]
    assert [warning["code"] for warning in answer["warnings"]] == ["alpha_too_small"]


def test_observations_raise_the_version_and_a_trial_does_not(server, name):
    register(server, name)
    learnt = server.http.post(f"/v1/models/{name}/observations", json={"X": [[0, 1]], "y": [-1]}).json()
    assert (learnt["version"], learnt["n_rows"], len(learnt["p_values"])) == (2, 41, 1)
    trial = server.http.post(f"/v1/models/{name}/evaluate", json={"alphas": [0.2], "n_test": 5}).json()
    assert [each["method"] for each in trial["results"]] == ["full", "split", "oracle"]
    assert server.http.get(f"/v1/models/{name}").json()["version"] == 2


@pytest.mark.parametrize("probe", ["live", "ready"])
def test_probes_pass(server, probe):
    assert server.http.get(f"/health/{probe}").json() == {"status": "ok"}
    assert server.http.head(f"/health/{probe}").status_code == 200
