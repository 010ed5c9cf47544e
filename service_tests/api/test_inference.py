"""The Open Inference Protocol, mostly as Triton's own client speaks it."""

import gzip
import json

import numpy as np
import pytest
import tritonclient.http as triton

from service_tests.api.helpers import PATIENT, PREDICT

INFER = "/v2/models/diabetes/infer"
ROW = {"name": "rows", "shape": [1, 10], "datatype": "FP64", "data": PATIENT}


@pytest.fixture
def client(server):
    with triton.InferenceServerClient(server.url.removeprefix("http://")) as opened:
        yield opened


def matrix(rows, binary=True):
    tensor = triton.InferInput("input-0", list(rows.shape), triton.np_to_triton_dtype(rows.dtype))
    return [tensor.set_data_from_numpy(rows, binary)]


def uppers(server, rows):
    return server.http.post("/v1/models/diabetes/predict-columns", json={"rows": rows}).json()["upper"]


def test_health_and_metadata(client):
    assert client.is_server_live() and client.is_server_ready()
    assert client.get_server_metadata()["extensions"] == ["binary_tensor_data"]
    assert client.is_model_ready("diabetes") and client.is_model_ready("diabetes", "1")
    assert not client.is_model_ready("absent") and not client.is_model_ready("diabetes", "2")
    metadata = client.get_model_metadata("diabetes", "1")
    assert metadata["versions"] == ["1"]
    assert metadata["inputs"][2] == {"name": "bmi", "datatype": "FP64", "shape": [-1]}


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "u1"])
def test_a_matrix_of_any_type(server, client, dtype, binary):
    rows = (np.array(PATIENT) + np.linspace(0, 1, 300)[:, None]).astype(dtype)
    result = client.infer("diabetes", matrix(rows, binary), model_version="1", request_id="né-7")
    assert result.as_numpy("upper").tolist() == uppers(server, rows.tolist())
    assert result.as_numpy("encloses").tolist() == [b"everywhere"] * 300
    assert result.get_response()["id"] == "né-7"


@pytest.mark.parametrize("encoding", ["gzip", "deflate"])
def test_chosen_outputs_in_mixed_forms_and_compressed(server, client, encoding):
    outputs = [
        triton.InferRequestedOutput("upper"),
        triton.InferRequestedOutput("encloses", binary_data=False),
    ]
    both = {"request_compression_algorithm": encoding, "response_compression_algorithm": encoding}
    result = client.infer("diabetes", matrix(np.array([PATIENT])), outputs=outputs, **both)
    assert [output["name"] for output in result.get_response()["outputs"]] == ["upper", "encloses"]
    assert result.as_numpy("upper").tolist() == uppers(server, [PATIENT])
    assert result.get_output("encloses")["data"] == ["everywhere"]


@pytest.mark.parametrize(
    "body",
    [
        {"inputs": [ROW | {"data": [PATIENT]}], "model_name": "diabetes", "id": None, "outputs": None},
        {"inputs": [ROW | {"shape": [10], "parameters": {"content_type": "np"}}], "parameters": None},
        {
            "inputs": [ROW],
            "parameters": {"alpha": "0.1", "content_type": "pd", "headers": None, "priority": 1},
        },
    ],
)
def test_what_other_clients_add_is_passed_over(server, body):
    answer = server.http.post(INFER, json=body).json()
    assert answer["outputs"][2] == {
        "name": "upper",
        "datatype": "FP64",
        "shape": [1],
        "data": uppers(server, [PATIENT]),
    }


@pytest.mark.parametrize("is_nested", [False, True])
def test_long_data_in_json(server, is_nested):
    rows = (np.array(PATIENT) + np.linspace(0, 1, 1000)[:, None]).tolist()
    rows[700][2] = None

    def posted(rows, null="null"):
        data = rows if is_nested else [cell for row in rows for cell in row]
        text = json.dumps({"inputs": [ROW | {"shape": [1000, 10], "data": data}], "id": '"data": [1]'})
        return server.http.post(INFER, content=text.replace("null", null))

    expected = uppers(server, rows)
    for null in ("null", "NaN", '""'):
        answer = posted(rows, null).json()
        assert (answer["outputs"][2]["data"], answer["id"]) == (expected, '"data": [1]')
    assert "do not fit" in posted(rows[1:]).json()["error"]
    for cell in ("[1]", "1e999", "Infinity", "1 2", "", "{}"):
        assert posted(rows, cell).status_code == 422
    if is_nested:
        assert posted([rows[0][1:], [1, *rows[1]], *rows[2:]]).status_code == 422


def binary(tensor, data):
    head = json.dumps(
        {"inputs": [ROW | {"data": None, "parameters": {"binary_data_size": len(data)}} | tensor]}
    )
    return {"content": head.encode() + data, "headers": {"Inference-Header-Content-Length": str(len(head))}}


def test_half_precision(server):
    row = np.array([59, 2, 32, 101, 157, 93, 38, 4, 5, 87], "<f4")
    for datatype, cells in (("FP16", row.astype("<f2")), ("BF16", row.view("<u2")[1::2])):
        answer = server.http.post(INFER, **binary({"datatype": datatype}, cells.tobytes())).json()
        assert answer["outputs"][2]["data"] == uppers(server, [row.tolist()])


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"content": b"{"}, "JSON"),
        ({"json": {"inputs": [ROW | {"shape": [2, 10]}]}}, "do not fit"),
        ({"json": {"inputs": [ROW | {"data": [PATIENT[:4], PATIENT[4:]]}]}}, "do not fit"),
        ({"json": {"inputs": [ROW | {"shape": [2, 5]}]}}, "expects 10 columns"),
        ({"json": {"inputs": [ROW | {"shape": [0, 10], "data": []}]}}, "no cells"),
        ({"json": {"inputs": [ROW | {"shape": [10**12, 10]}]}}, "max_batch_size"),
        ({"json": {"inputs": [ROW | {"datatype": "FLOAT"}]}}, "inputs[0].datatype"),
        ({"json": {"inputs": [ROW | {"data": [{}] * 10}]}}, "'age'"),
        ({"json": {"inputs": [ROW | {"name": "age", "shape": [10]}]}}, "lacks 'sex'"),
        ({"json": {"inputs": [ROW, ROW]}}, "twice"),
        ({"json": {"inputs": [ROW], "outputs": [{"name": "mean"}]}}, "'prediction'"),
        ({"json": {"inputs": [ROW], "parameters": {"alpha": 2}}}, "parameters.alpha"),
        ({"json": {"inputs": [ROW], "parameters": {"alphas": 0.01}}}, "use alpha"),
        ({"json": {"inputs": [ROW]}, "params": {"alpha": 0.01}}, "`parameters`"),
        (
            {"json": {"inputs": [ROW]}, "headers": {"Inference-Header-Content-Length": "-1"}},
            "length of the JSON",
        ),
        ({"json": {"inputs": [ROW]}, "headers": {"Inference-Header-Content-Length": "999"}}, "past the body"),
        ({"json": {"inputs": [ROW]}, "headers": {"Content-Encoding": "gzip"}}, "whole stream"),
        (binary({}, bytes(79)), "take 80"),
        (binary({"parameters": {"binary_data_size": 80}}, bytes(79)), "79 bytes are left"),
        (binary({"parameters": {"binary_data_size": 80}}, bytes(81)), "follow the last input"),
        (binary({}, np.full(10, np.inf).tobytes()), "finite"),
        (binary({"datatype": "BYTES"}, b"\x09\0\0\0ab"), "do not add up"),
        (binary({"datatype": "BYTES"}, b"\x01\0\0\0\xff"), "UTF-8"),
    ],
)
def test_a_bad_request_gets_the_protocol_s_error(server, request_, words):
    response = server.http.post(INFER, **request_)
    assert response.status_code == 422
    assert words in response.json()["error"]


def test_an_old_version_is_not_answered_by_the_new_one(client):
    with pytest.raises(triton.InferenceServerException, match="is at version 1"):
        client.infer("diabetes", matrix(np.array([PATIENT])), model_version="7")


def test_keys_and_limits_hold(guarded):
    with triton.InferenceServerClient(guarded.url.removeprefix("http://")) as client:
        assert (
            client.infer("diabetes", matrix(np.array([PATIENT])), headers=dict(PREDICT)).as_numpy("lower") > 0
        )
        for count, headers, words in (
            (1, {}, "key"),
            (7, PREDICT, "max_batch_size"),
            (30, PREDICT, "max_body_bytes"),
        ):
            with pytest.raises(triton.InferenceServerException, match=words):
                client.infer("diabetes", matrix(np.array([PATIENT] * count)), headers=dict(headers))
    packed = guarded.http.post(
        INFER, content=gzip.compress(bytes(5000)), headers=PREDICT | {"Content-Encoding": "gzip"}
    )
    assert "max_body_bytes" in packed.json()["error"]
