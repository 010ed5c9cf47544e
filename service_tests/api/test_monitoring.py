"""Request ids, logs and metrics."""

import asyncio
import json
import logging
import time
from datetime import datetime

import httpx
from prometheus_client import CollectorRegistry

from conformald.api.logs import JsonFormatter, Served
from conformald.api.monitoring import Monitoring
from service_tests.api.helpers import PATIENT, log_entries, metric, problem
from service_tests.servers import PATIENCE, wait_until

PREDICT = "/v1/models/diabetes/predict"


def test_a_request_is_logged_under_its_id_without_its_cells(server):
    response = server.http.post(PREDICT, json={"x": ["Ada Lovelace", 271828.5, *PATIENT[2:]]})
    identifier = response.headers["x-request-id"]
    (entry,) = wait_until(lambda: log_entries(server, request_id=identifier), "the log line")
    assert (entry["operation"], entry["status"], entry["code"]) == ("predict", 422, response.json()["code"])
    assert "Lovelace" not in server.log()
    assert "271828.5" not in server.log()


def test_a_callers_id_is_kept_only_if_it_is_plain(server):
    def echoed(identifier):
        return server.http.get("/health/live", headers={"X-Request-ID": identifier}).headers["x-request-id"]

    assert echoed("trace-1.a_B") == "trace-1.a_B"
    assert echoed('"}<b>').isalnum()
    assert len(echoed("a" * 65)) < 65


def test_a_path_cannot_forge_a_log_line(server):
    identifier = server.http.get('/a%0A{"level":"error"}').headers["x-request-id"]
    (entry,) = wait_until(lambda: log_entries(server, request_id=identifier), "the log line")
    assert entry["path"] == '/a\n{"level":"error"}'


def test_metrics_count_by_operation_and_not_by_path(server, name):
    def counts():
        return [
            metric(server, "conformald_http_requests_total", operation="predict", status="200"),
            metric(server, "conformald_http_request_seconds_count", operation="predict"),
            metric(server, "conformald_sets_total"),
        ]

    before = counts()
    server.http.post(PREDICT, json={"x": PATIENT})
    server.http.get(f"/v1/models/{name}")
    server.http.get(f"/{name}")
    assert counts() == [count + 1 for count in before]
    assert name not in server.http.get("/metrics").text


def test_a_bug_is_a_problem_document_and_its_message_stays_private(caplog):
    async def broken(scope, receive, send):
        raise KeyError("a user's cell")

    async def call():
        transport = httpx.ASGITransport(Monitoring(broken, CollectorRegistry()))
        async with httpx.AsyncClient(transport=transport) as client:
            return await client.get("http://127.0.0.1/")

    with caplog.at_level(logging.ERROR, "conformald"):
        response = asyncio.run(call())
    problem(response, 500, "internal_error")
    line = JsonFormatter().format(caplog.records[0])
    assert json.loads(line)["exception"] == "KeyError"
    assert json.loads(line)["traceback"][-1].endswith("in broken")
    assert "a user's cell" not in line + response.text


def test_a_requests_line_is_what_the_formatter_would_write(server):
    identifier = server.http.post("/v1/models/%C3%A9%22/predict", json={}).headers["x-request-id"]
    (entry,) = wait_until(lambda: log_entries(server, request_id=identifier), "the log line")
    fields = {key: entry[key] for key in ("request_id", *Served._fields)}
    created = datetime.fromisoformat(entry["time"]).timestamp() + 1e-4
    record = logging.makeLogRecord({"msg": "request", "levelname": "INFO", "created": created, **fields})
    assert JsonFormatter().format(record) in server.log().splitlines()
    assert abs(created - time.time()) < PATIENCE
