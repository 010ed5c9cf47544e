"""Small data, and checks, that the HTTP tests share."""

import json
import socket
from contextlib import contextmanager
from http import HTTPStatus
from http.client import HTTPResponse

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from service_tests.servers import PATIENCE

ADMIN_KEY, PREDICT_KEY = "admin-3c1f9e", "predict-77b0d2"
ADMIN = {"Authorization": f"Bearer {ADMIN_KEY}"}
PREDICT = {"Authorization": f"Bearer {PREDICT_KEY}"}
PATIENT = [59, 2, 32.1, 101, 157, 93.2, 38, 4, 4.86, 87]


def linear_data(rows=40):
    generator = np.random.default_rng(0)
    cells = generator.normal(size=(rows, 2))
    target = cells @ [2.0, -1.0] + generator.normal(size=rows)
    return {"X": cells.tolist(), "y": target.tolist(), "feature_names": ["a", "b"]}


def register(server, name, **settings):
    server.http.put(f"/v1/datasets/{name}", json=linear_data()).raise_for_status()
    return server.http.put(f"/v1/models/{name}", json={"dataset": name, **settings}).raise_for_status().json()


def problem(response, status, code):
    """Check that `response` is this problem document, and return its detail."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    document = response.json()
    assert (document["status"], document["title"], document["code"]) == (
        status,
        HTTPStatus(status).phrase,
        code,
    )
    assert document["request_id"] == response.headers.get("x-request-id")
    return document["detail"]


def metric(server, name, **labels):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())


def log_entries(server, **fields):
    entries = [json.loads(line) for line in server.log().split("\n")[:-1]]
    return [entry for entry in entries if fields.items() <= entry.items()]


@contextmanager
def connection(server):
    url = httpx.URL(server.url)
    with socket.create_connection((url.host, url.port), timeout=PATIENCE) as opened:
        yield opened


def head(method, path, length, headers=()):
    """The start of a request, for tests that send its body in their own way."""
    fields = {"Host": "127.0.0.1", "Content-Length": length, **dict(headers)}
    lines = [f"{method} {path} HTTP/1.1", *(f"{key}: {value}" for key, value in fields.items())]
    return "\r\n".join([*lines, "", ""]).encode()


def read_response(opened):
    with HTTPResponse(opened) as response:
        response.begin()
        return httpx.Response(response.status, headers=response.getheaders(), content=response.read())
