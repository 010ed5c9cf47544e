"""Starting, cancelling and stopping."""

import json
import os
import socket
import subprocess

import psutil
import pytest

from service_tests.api.helpers import (
    PREDICT_KEY,
    connection,
    head,
    linear_data,
    log_entries,
    metric,
    problem,
    read_response,
    register,
)
from service_tests.servers import PATIENCE, SERVE, environment, running_server, wait_until

SLOW_MODEL = {"loss": {"kind": "logcosh", "gamma": 1}, "penalty": {"kind": "lasso", "strength": 1}}


@pytest.mark.parametrize("fixture", ["server", "guarded"])
def test_the_printed_curl_line_works(request, fixture):
    (line,) = [line for line in request.getfixturevalue(fixture).banner if line.startswith("curl ")]
    variables = os.environ | {"CONFORMALD_API_KEY": PREDICT_KEY, "no_proxy": "127.0.0.1"}
    answer = json.loads(
        subprocess.run(line, shell=True, env=variables, capture_output=True, check=True).stdout
    )
    assert answer["certificate"]["encloses"] == "everywhere"
    assert answer["lower"] < 151 < answer["upper"]  # the patient's true value


def test_the_demo_is_the_unscaled_data_with_an_exact_guarantee(server):
    model = server.http.get("/v1/models/diabetes").json()
    assert (model["n_rows"], model["guarantee"], model["warnings"]) == (442, "finite_sample", [])
    assert 3 < model["coef"]["bmi"] < 8  # on scikit-learn's scaled columns it is about 500


def test_a_caller_who_leaves_stops_the_work(server, name):
    register(server, name, **SLOW_MODEL)
    rows = 100_000
    body = json.dumps({"rows": [[at / rows, 1] for at in range(rows)]}).encode()
    before = metric(server, "conformald_sets_total")
    with connection(server) as opened:
        opened.sendall(
            head("POST", f"/v1/models/{name}/predict-batch", len(body), {"X-Request-ID": name}) + body
        )
        wait_until(lambda: metric(server, "conformald_workers_busy"), "the batch to start")
    (entry,) = wait_until(lambda: log_entries(server, request_id=name, message="request"), "the log line")
    assert entry["status"] == 499
    wait_until(lambda: not metric(server, "conformald_workers_busy"), "the workers to stop")
    assert metric(server, "conformald_sets_total") - before < rows


def test_a_caller_who_leaves_stops_a_fit_and_stores_nothing(server, name):
    server.http.put(f"/v1/datasets/{name}", json=linear_data(rows=100_000)).raise_for_status()
    body = json.dumps({"dataset": name, "loss": {"kind": "absolute"}, "penalty": {"kind": "lasso"}}).encode()
    workers = {worker.pid for worker in server.workers()}
    with connection(server) as opened:
        opened.sendall(head("PUT", f"/v1/models/{name}", len(body), {"X-Request-ID": name}) + body)
        wait_until(
            lambda: server.http.get(f"/v1/progress/{name}").json()["state"] == "running", "the fit to start"
        )
    (entry,) = wait_until(lambda: log_entries(server, request_id=name, message="request"), "the log line")
    assert entry["status"] == 499
    wait_until(lambda: not metric(server, "conformald_workers_busy"), "the worker to stop")
    assert server.http.get(f"/v1/models/{name}").status_code == 404
    assert {worker.pid for worker in server.workers()} == workers
    server.http.delete(f"/v1/datasets/{name}")


def test_a_deadline_then_a_drain(tmp_path):
    """One server for three stories, as each start takes seconds."""
    with running_server(
        tmp_path, predict_timeout=1e-6, drain_seconds=4, allowed_hosts="Models.example"
    ) as server:
        server.http.headers["Host"] = "models.example:443"
        register(server, "slow", **SLOW_MODEL)
        late = server.http.post("/v1/models/slow/predict", json={"x": [0, 1], "method": "grid"})
        assert "predict_timeout" in problem(late, 504, "deadline_exceeded")

        workers = server.workers()
        body = json.dumps({"X": [[1], [2]], "y": [1, 2]}).encode()
        with connection(server) as prompt, connection(server) as stalled:
            for opened in (prompt, stalled):
                opened.sendall(head("PUT", "/v1/datasets/last", len(body)) + body[:5])
            wait_until(lambda: metric(server, "conformald_http_requests_in_flight") == 3, "both requests")
            server.process.terminate()
            wait_until(lambda: refuses_connections(server), "the port to close")
            prompt.sendall(body[5:])
            assert read_response(prompt).status_code == 201
            problem(read_response(stalled), 503, "shutting_down")
        assert server.process.wait(PATIENCE) == 0
        assert workers
        assert not [worker for worker in workers if psutil.pid_exists(worker.pid)]


def refuses_connections(server):
    try:
        with connection(server):
            return False
    except ConnectionError:
        return True


def test_a_port_in_use_is_one_clear_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        variables = environment(port=taken.getsockname()[1], data_dir=tmp_path)
        result = subprocess.run(SERVE, env=variables, capture_output=True, text=True, timeout=PATIENCE)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert "--port" in line
