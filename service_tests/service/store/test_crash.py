"""A real server, killed or stopped in the middle of its work."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from conformald.cli import main
from conformald.service.store.locks import locked
from service_tests.api.helpers import problem
from service_tests.servers import PATIENCE, running_server, wait_until
from service_tests.service.helpers import QUERY, is_gone, rows


def observe(http, seed, key=None):
    headers = {"Idempotency-Key": key or f"row-{seed}"}
    return http.post("/v1/models/stream/observations", json=rows(1, seed), headers=headers)


def store_command(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["store", *map(str, arguments), "--json"])
    return stopped.value.code, json.loads(capsys.readouterr().out)


def test_kill_9_and_then_a_drain_lose_no_row_and_learn_none_twice(tmp_path, capsys):
    data, acknowledged = tmp_path / "data", []

    def keep_observing(http):
        with suppress(httpx.TransportError):
            for seed in range(10_000):
                acknowledged.append(observe(http, seed).raise_for_status().content)

    with running_server(data) as server, ThreadPoolExecutor(1) as thread:
        http = server.http
        http.put("/v1/datasets/d", json=rows()).raise_for_status()
        for model in ("tuned", "stream"):
            http.put(f"/v1/models/{model}", json={"dataset": "d"}).raise_for_status()
        described = http.get("/v1/models/tuned").content
        answer = http.post("/v1/models/tuned/predict", json={"x": QUERY}).raise_for_status().content
        workers = server.workers()
        writing = thread.submit(keep_observing, http)
        wait_until(lambda: len(acknowledged) >= 10 or writing.done(), "some observations")
        sound = 0, {"datasets": 1, "models": 2, "faults": [], "notes": []}
        assert store_command(capsys, "backup", tmp_path / "copy", "--data-dir", data) == sound
        assert store_command(capsys, "check", "--data-dir", data) == sound
        assert store_command(capsys, "check", "--data-dir", tmp_path / "copy") == sound
        workers[0].suspend()  # stands for one deep in compiled code, which cannot notice anything
        server.process.kill()
        writing.result()
        wait_until(lambda: all(map(is_gone, workers)), "the workers to end")
    assert len(workers) == 2
    assert list((data / "scratch").iterdir())

    with running_server(data, drain_seconds=0) as server, ThreadPoolExecutor(1) as thread:
        http, unanswered = server.http, len(acknowledged)
        assert not list((data / "scratch").iterdir())
        assert http.get("/v1/models/tuned").content == described
        assert http.post("/v1/models/tuned/predict", json={"x": QUERY}).content == answer
        again = observe(http, unanswered - 1)
        assert (again.content, again.headers["Idempotent-Replayed"]) == (acknowledged[-1], "true")
        problem(observe(http, unanswered, key="row-0"), 422, "idempotency_key_reused")
        problem(observe(http, unanswered, key="k" * 256), 422, "invalid_idempotency_key")
        assert observe(http, unanswered).json()["n_rows"] == 60 + unanswered + 1

        with locked(data, exclusive=True):  # holds the commit up until the drain has ended
            last = thread.submit(observe, http, unanswered + 1)
            wait_until(lambda: has_flushed_draft(data), "the commit to start")
            server.process.terminate()
            wait_until(lambda: "graceful shutdown exceeded" in server.log(), "the drain to end")
        assert last.result().raise_for_status().json()["n_rows"] == 60 + unanswered + 2
        assert server.process.wait(PATIENCE) == 0

    (data / "catalogue.sqlite3").unlink()
    assert store_command(capsys, "check", "--data-dir", data)[0] == 1
    status, report = store_command(capsys, "repair", "--data-dir", data)
    assert status == 0
    assert f"Restored the model 'stream' (version {unanswered + 3})." in report["notes"]


def has_flushed_draft(data):
    writable = [path.stat().st_mode & 0o200 for path in (data / "scratch").glob("*/[0-9]*/*")]
    return writable and not any(writable)
