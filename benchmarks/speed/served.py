"""A real server on loopback: latency, throughput, memory, registration and start-up."""

import http.client
import json
import os
import socket
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from unittest import mock

import numpy as np
import psutil

from benchmarks.speed import problems
from benchmarks.speed.report import Row, at_most, seconds
from service_tests.servers import running_server

GIVEN = {"penalty": {"kind": "ridge", "strength": 1.0}, "standardize": False}


@contextmanager
def serving(workers):
    with tempfile.TemporaryDirectory() as directory, running_server(directory, workers=workers) as server:
        time.sleep(3)  # one warm worker makes the server ready; let the others finish
        yield server


def elapsed(function, *arguments, **keywords):
    start = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - start


def upload(server, data):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "data.npz")
        np.savez(path, X=data.X, y=data.y)
        with path.open("rb") as file:
            headers = {"Content-Type": "application/octet-stream"}
            server.http.put("/v1/datasets/d/file?target=y", content=file, headers=headers).raise_for_status()


def register(server, settings):
    return server.http.put("/v1/models/m", json={"dataset": "d", **settings}).raise_for_status()


@contextmanager
def library_client(address):
    with closing(http.client.HTTPConnection(*address)) as connection:

        def call(method, path, body):
            connection.request(method, path, body or None, {"Content-Type": "application/json"})
            response = connection.getresponse()
            assert response.read() and response.status == 200

        yield call


@contextmanager
def bare_client(address):
    """It adds almost no time of its own to either side, so it gives the harshest ratio."""
    with socket.create_connection(address) as connection:

        def call(method, path, body):
            head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
            connection.sendall(head.encode() + body)
            response = b""
            while not response.endswith(b"}"):
                received = connection.recv(1 << 16)
                assert received
                response += received
            assert response.startswith(b"HTTP/1.1 200")

        yield call


def latency():
    data = problems.diabetes()
    bodies = [json.dumps({"x": x}).encode() for x in data.queries.tolist()] * 3
    with serving(workers=1) as server:
        upload(server, data)
        register(server, GIVEN)
        for name, client in (("`http.client`", library_client), ("a bare socket", bare_client)):
            with client((server.http.base_url.host, server.http.base_url.port)) as call:
                pairs = [
                    (
                        elapsed(call, "POST", "/v1/models/m/predict", body),
                        elapsed(call, "GET", "/health/live", b""),
                    )
                    for body in bodies
                ]
            predict, live = (median(times) for times in zip(*pairs, strict=True))
            yield at_most(f"HTTP predict, ridge on diabetes, from {name}", predict, "`/health/live`", live, 4)


def throughput():
    data, times = problems.boston(), []
    for workers in (1, 2):
        with serving(workers) as server:
            upload(server, data)
            register(server, {**GIVEN, "loss": {"kind": "logcosh", "gamma": 1.0}})

            def batch(server=server):
                server.http.post(
                    "/v1/models/m/predict-batch", json={"rows": data.queries.tolist() * 2}
                ).raise_for_status()

            times.append(median(elapsed(batch) for _ in range(5)))
    gain = times[0] / times[1]
    other = f"one worker: {seconds(times[0])}"
    yield Row(
        "Logcosh batch of 2,000, two workers",
        seconds(times[1]),
        other,
        f"{gain:.2f}× faster",
        "1.6×",
        gain >= 1.6,
    )


def _resident(server):
    """Bytes held by the server and its workers, with shared pages counted once."""
    return sum(
        process.memory_full_info().pss for process in [psutil.Process(server.process.pid), *server.workers()]
    )


def memory():
    for name, build, kind in (
        ("1,000,000×20", lambda: problems.synthetic(1_000_000, 20, 20), "ridge"),
        ("814×73,570", problems.climate_sized, "lasso"),
    ):
        data = build()
        strength = 1.0 if kind == "ridge" else np.abs(data.y @ data.X).max() / 10
        given = {**GIVEN, "penalty": {"kind": kind, "strength": strength}}
        for label, settings in (
            ("strength given", given),
            ("standardised and tuned", {"penalty": {"kind": kind}}),
        ):
            with serving(workers=2) as server:
                idle = _resident(server)
                upload(server, data)
                taken = elapsed(register, server, settings)
                # Enough rows that every process, the spare too, loads the model.
                rows = data.queries.tolist() * (60 if kind == "ridge" else 1)
                server.http.post("/v1/models/m/predict", json={"x": rows[0]}).raise_for_status()
                server.http.post("/v1/models/m/predict-batch", json={"rows": rows}).raise_for_status()
                used, size = _resident(server) - idle, data.X.nbytes
            work = f"{kind}, {name}, {label}"
            yield Row(
                f"Memory, {work}",
                f"{used / 1e6:,.0f} MB",
                f"the matrix: {size / 1e6:,.0f} MB",
                f"{used / size:.2f}×",
                "≤ 3×",
                used <= 3 * size,
            )
            if kind == "lasso":
                yield Row(f"Registration, {work}", seconds(taken), "", "")


def registration():
    with serving(workers=1) as server:
        times = {}
        for rows in (100_000, 1_000_000):
            upload(server, problems.synthetic(rows, 20, 20))
            for label, settings in (("strength given", GIVEN), ("standardised and tuned", {})):
                times.setdefault(label, []).append(
                    median(elapsed(register, server, settings) for _ in range(3))
                )
    for label, (before, after) in times.items():
        yield at_most(f"Registration, ridge, 1,000,000×20, {label}", after, "100,000×20", before, 12)


def start_up():
    with tempfile.TemporaryDirectory() as cache:
        for label in ("first start, which compiles", "later starts"):
            with (
                tempfile.TemporaryDirectory() as directory,
                mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache),
            ):
                start = time.perf_counter()
                with running_server(directory, workers=2):
                    taken = time.perf_counter() - start
            yield Row(f"Time to ready, {label}", seconds(taken), "", "")


PARTS = (latency, throughput, memory, registration, start_up)
