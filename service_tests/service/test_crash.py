"""A real server, killed in the middle of its work."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx

from service_tests.servers import running_server, wait_until
from service_tests.service.helpers import QUERY, is_gone, rows


def test_kill_9_loses_nothing_acknowledged_and_leaves_no_worker(tmp_path):
    acknowledged = []

    def keep_observing(http):
        with suppress(httpx.TransportError):
            for seed in range(10_000):
                answer = http.post("/v1/models/stream/observations", json=rows(1, seed)).raise_for_status()
                acknowledged.append(answer.json()["n_rows"])

    with running_server(tmp_path) as server, ThreadPoolExecutor(1) as thread:
        http = server.http
        http.put("/v1/datasets/d", json=rows()).raise_for_status()
        for model in ("tuned", "stream"):
            http.put(f"/v1/models/{model}", json={"dataset": "d"}).raise_for_status()
        described = http.get("/v1/models/tuned").content
        answer = http.post("/v1/models/tuned/predict", json={"x": QUERY}).raise_for_status().content
        workers = server.workers()
        writing = thread.submit(keep_observing, http)
        wait_until(lambda: len(acknowledged) >= 10 or writing.done(), "some observations")
        workers[0].suspend()  # stands for one deep in compiled code, which cannot notice anything
        server.process.kill()
        writing.result()
        wait_until(lambda: all(map(is_gone, workers)), "the workers to end")
    assert len(workers) == 2
    assert list((tmp_path / "scratch").iterdir())

    with running_server(tmp_path) as server:
        http = server.http
        assert not list((tmp_path / "scratch").iterdir())
        assert http.get("/v1/models/tuned").content == described
        assert http.post("/v1/models/tuned/predict", json={"x": QUERY}).content == answer
        assert http.get("/v1/models/stream").json()["n_rows"] in (acknowledged[-1], acknowledged[-1] + 1)
        assert http.post("/v1/models/stream/predict", json={"x": QUERY}).status_code == 200
