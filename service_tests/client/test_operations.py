"""The client against a live server, and against the OpenAPI document."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from conformald import Client, ConformaldError, ServiceError
from conformald.client import ModelSummary, options

DOCUMENT = json.loads((Path(__file__).parents[2] / "docs" / "openapi.json").read_text())
SCHEMAS = DOCUMENT["components"]["schemas"]
PATIENT = [59, 2, 32.1, 101, 157, 93.2, 38, 4, 4.86, 87]


def test_answers_are_the_services_own(client, server):
    question = {"alpha": 0.2, "bounds": {"lower": 150}, "detail": "witness"}
    direct = server.http.post("/v1/models/diabetes/predict", json={"x": PATIENT, **question}).json()
    answer = client.predict("diabetes", np.array(PATIENT), **question)
    assert answer.model_dump() == direct
    assert [target in answer for target in (149.9, 150, answer.upper, 1e3)] == [False, True, True, False]
    assert client.get_model("diabetes").model_dump() == server.http.get("/v1/models/diabetes").json()


def test_a_file_from_preview_to_deletion(client, name, tmp_path):
    path = tmp_path / "houses.csv"
    path.write_text("area;price\n" + "".join(f"{i},5;{3 * i + i % 7}\n" for i in range(40)) + "-999;1\n")
    client.wait_ready()
    assert client.preview_file(path).rows[1] == [1.5, 4]
    sent = []
    dataset = client.upload_dataset(
        name, str(path), target="price", missing_values=["-999"], progress=lambda *step: sent.append(step)
    )
    assert (dataset.n_rows, dataset.columns[0].missing) == (41, 1)
    assert sent[-1] == (path.stat().st_size,) * 2
    assert client.get_dataset(name) == dataset

    assert client.put_model(name, dataset=name, loss={"kind": "huber"}).loss.delta > 0
    assert name in {model.name for model in client.list_models()} & {d.name for d in client.list_datasets()}
    near, far = client.p_values(name, [20], np.array([63, 1000])).p_values
    assert near.lower > 0.1 > far.upper
    assert [result.method for result in client.evaluate(name, n_test=5).results] == [
        "full",
        "split",
        "oracle",
    ]

    client.delete_model(name)
    client.delete_dataset(name)
    assert name not in {item.name for item in (*client.list_models(), *client.list_datasets())}


def test_a_refusal_carries_the_services_message(client, server):
    problem = server.http.post("/v1/models/diabetes/predict", json={"x": [1]}).json()
    with pytest.raises(ServiceError) as caught:
        client.predict("diabetes", [1])
    error = caught.value
    assert (str(error), error.code, error.status) == (problem["detail"], problem["code"], 422)
    assert error.request_id


@pytest.mark.parametrize(
    "odd", ["", ".", "..", "diabetes?x", "diabetes#x", "../models/diabetes", "diabete%73"]
)
def test_a_name_reaches_no_other_model(client, odd):
    with pytest.raises(ConformaldError) as caught:
        client.get_model(odd)
    assert caught.value.code == "invalid_name"


def test_every_operation_has_a_method():
    ours = [methods for path, methods in DOCUMENT["paths"].items() if not path.startswith("/v2")]
    operations = {each["operationId"] for methods in ours for each in methods.values()}
    assert operations - set(dir(Client)) == {"live", "ready", "metrics"}


def test_a_newer_server_may_add_fields_and_kinds(server):
    listed = server.http.get("/v1/models/diabetes").json()
    summary = ModelSummary.model_validate(listed | {"loss": listed["loss"] | {"kind": "new"}, "age": 3})
    assert (summary.loss.kind, summary.age, summary.model_dump()["age"]) == ("new", 3, 3)


def test_keywords_match_the_document():
    for ours, theirs, positional in [
        (options.ModelSettings, "ModelSettings", {"dataset"}),
        (options.LossSettings, "LossSettings", set()),
        (options.PenaltySettings, "PenaltySettings", set()),
        (options.SetOptions, "PredictRequest", {"x", "alpha"}),
    ]:
        assert set(ours.__annotations__) | positional == set(SCHEMAS[theirs]["properties"])
    parameters = DOCUMENT["paths"]["/v1/previews"]["post"]["parameters"]
    assert set(options.FileOptions.__annotations__) == {parameter["name"] for parameter in parameters}


@pytest.mark.parametrize(
    ("statement", "unused"),
    [
        ("import conformald", "httpx numpy pydantic"),
        ("from conformald import Client", "numba scipy fastapi pandas"),
        ("import conformald.cli", "httpx numpy pydantic numba fastapi"),
    ],
)
def test_nothing_is_imported_before_it_is_used(statement, unused):
    script = f"import sys; {statement}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not set(unused.split()) & set(loaded)
