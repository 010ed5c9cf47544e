"""What a server costs beside its answers: observations, fits, memory, workers and starting."""

import os
import tempfile
import time
from unittest import mock

from benchmarks.speed import problems
from benchmarks.speed.report import compared, comparisons, elapsed, seconds, typical
from benchmarks.speed.serving import GIVEN, caller, encoded, processes, register, serving, upload
from service_tests.servers import running_server


def measure(shrink):
    with serving() as server:
        rows = [*observations(server, shrink)]
        two = _searched_batch(server, shrink)
    with serving(workers=1) as server:
        rows.append(
            compared(
                f"Logcosh, {2000 // shrink:,} rows, two workers",
                two,
                "one worker",
                _searched_batch(server, shrink),
            )
        )
    return comparisons([*rows, *large_models(shrink), *start_up()])


def observations(server, shrink):
    for n_rows, n_new, n_requests in ((10_000, 1000, 5), (100_000, 1, 21)):
        data = problems.synthetic(n_rows // shrink + n_new * n_requests, 20, 20)
        kept = data._replace(X=data.X[: n_rows // shrink], y=data.y[: n_rows // shrink])
        upload(server, kept)
        refit = typical(lambda settings: register(server, settings), [{}] * 3)
        bodies = [
            encoded(X=data.X[start : start + n_new].tolist(), y=data.y[start : start + n_new].tolist())
            for start in range(len(kept.y), len(data.y), n_new)
        ]
        before = _written(server)
        with caller(f"{server.url}/v1/models/m/observations") as post:
            taken = typical(post, bodies)
        written = (_written(server) - before) / n_requests
        work = f"`observations`, {n_new:,} {'row' if n_new == 1 else 'rows'} on a ridge of {kept.size}"
        yield compared(work, taken, "fitting the model", refit)
        yield (
            "Bytes written for that",
            f"{written / 1e3:,.0f} kB",
            f"the matrix: {kept.X.nbytes / 1e3:,.0f} kB",
            "",
        )


def _written(server):
    return sum(process.io_counters().write_chars for process in processes(server))


def _searched_batch(server, shrink):
    data = problems.diabetes()
    upload(server, data)
    register(server, GIVEN | {"loss": {"kind": "logcosh", "gamma": 1.0}})
    with caller(f"{server.url}/v1/models/m/predict-columns") as post:
        return typical(post, [encoded(rows=(data.queries.tolist() * 2)[::shrink])] * 3)


def _resident(server):
    """Bytes held by the server and its workers, with shared pages counted once."""
    return sum(process.memory_full_info().pss for process in processes(server))


def large_models(shrink):
    for kind, build in (
        ("ridge", lambda: problems.synthetic(1_000_000 // shrink, 20, 20)),
        ("lasso", lambda: problems.climate_sized(shrink)),
    ):
        data = build()
        with serving() as server:
            idle = _resident(server)
            upload(server, data)
            taken = elapsed(register, server, {"penalty": {"kind": kind}})
            rows = data.queries.tolist() * (500 if kind == "ridge" else 1)
            server.http.post("/v1/models/m/predict", json={"x": rows[0]}).raise_for_status()
            server.http.post("/v1/models/m/predict-columns", json={"rows": rows}).raise_for_status()
            time.sleep(2)  # workers hand back what long work took
            used, size = _resident(server) - idle, data.X.nbytes
        yield f"Tuning and fitting a {kind} on {data.size}", seconds(taken), "", ""
        yield (
            "Memory that it holds",
            f"{used / 1e6:,.0f} MB",
            f"the matrix: {size / 1e6:,.0f} MB",
            f"{used / size:.2f}×",
        )


def start_up():
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        for label in ("first start, which compiles", "later starts"):
            with tempfile.TemporaryDirectory() as directory:
                start = time.perf_counter()
                with running_server(directory, workers=2):
                    taken = time.perf_counter() - start
            yield f"Time to ready, {label}", seconds(taken), "", ""
