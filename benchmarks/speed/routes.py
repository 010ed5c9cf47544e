"""Our routes beside two other servers: one row, many rows and a file, for a ridge on the diabetes data."""

import re
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from sklearn.datasets import load_diabetes

from benchmarks.speed import peers
from benchmarks.speed.mapie_app import split_conformal
from benchmarks.speed.report import compared, comparisons, seconds, table, typical
from benchmarks.speed.serving import caller, encoded, processes, serving

_DIABETES = load_diabetes(scaled=False)
_CONNECTIONS = 16
_LOAD_SECONDS = 8
_WRK_SCRIPT = """
wrk.method, wrk.body, wrk.headers["Content-Type"] = "POST", [=[%s]=], "application/json"
function done(summary, latency)
  local e = summary.errors
  print("RESULT", summary.requests / summary.duration * 1e6, latency:percentile(99) / 1e6,
        e.connect + e.read + e.write + e.status + e.timeout)
end
"""


def measure(mlserver, shrink):
    """One server runs at a time."""
    sizes = {1000: 101, 100_000 // shrink: 7}  # rows, and how often they are sent
    lines = []
    with serving("--demo") as server:
        v1, infer = f"{server.url}/v1/models/diabetes", f"{server.url}/v2/models/diabetes/infer"
        for name, url, body in (
            ("conformald, `predict`", f"{v1}/predict", _one_row),
            ("conformald, `predict-batch`", f"{v1}/predict-batch", _rows),
            ("conformald, `predict-columns`", f"{v1}/predict-columns", _rows),
            ("conformald, `/v2` in JSON", infer, _tensor),
            ("conformald, `/v2` in binary", infer, _binary_tensor),
        ):
            one = _under_load(url, body, shrink) if body in (_one_row, _tensor) else ["", ""]
            lines.append([name, *one, *(["", ""] if body is _one_row else _batches(url, body, sizes))])
        file = _file(server, 1_000_000 // shrink)
    with peers.mapie() as url:
        name = "FastAPI around MAPIE's split conformal"
        lines.append([name, *_under_load(url, _rows, shrink), *_batches(url, _rows, sizes)])
    name = "MLServer, point predictions only"
    if mlserver:
        with peers.mlserver(mlserver) as url:
            lines.append([name, *_under_load(url, _tensor, shrink), *_batches(url, _tensor, sizes)])
    else:
        lines.append([name, "not measured: give `--mlserver`", "", "", ""])
    head = [
        "Server and route",
        "One row: answers a second",
        "99th percentile",
        *(f"{n:,} rows" for n in sizes),
    ]
    return f"{table(head, lines)}\n\n{comparisons(file)}"


def _queries(count):
    """Training rows drawn again, with a little noise, to four decimals."""
    X, generator = _DIABETES.data, np.random.default_rng(0)
    noise = 0.05 * X.std(axis=0) * generator.normal(size=(count, X.shape[1]))
    return (X[generator.integers(len(X), size=count)] + noise).round(4)


def _one_row(rows):
    return (encoded(x=rows[0].tolist()),)


def _rows(rows):
    return (encoded(rows=rows.tolist()),)


def _tensor(rows):
    return (
        encoded(
            inputs=[{"name": "x", "shape": rows.shape, "datatype": "FP64", "data": rows.ravel().tolist()}]
        ),
    )


def _binary_tensor(rows):
    tensor = {
        "name": "x",
        "shape": rows.shape,
        "datatype": "FP64",
        "parameters": {"binary_data_size": rows.nbytes},
    }
    head = encoded(inputs=[tensor], parameters={"binary_data_output": True})
    return head + rows.tobytes(), {"Inference-Header-Content-Length": len(head)}


def _under_load(url, body, shrink):
    if not shutil.which("wrk"):
        return ["not measured: install `wrk`", ""]
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(_WRK_SCRIPT % body(_queries(1))[0].decode())
        script.flush()
        for duration in (1, max(1, _LOAD_SECONDS // shrink)):  # the first run warms
            command = [
                "wrk",
                "-t1",
                f"-c{_CONNECTIONS}",
                f"-d{duration}s",
                "--timeout=30s",
                "-s",
                script.name,
                url,
            ]
            printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rate, slow, failures = map(float, re.search("RESULT(.*)", printed)[1].split())
    assert not failures, printed
    return [f"{rate:,.0f}", seconds(slow)]


def _batches(url, body, sizes):
    times = []
    for count, repeats in sizes.items():
        request = body(_queries(count))
        with caller(url) as post:
            assert len(post(*request)) > 8 * count
            times.append(seconds(typical(lambda request: post(*request), [request] * repeats)))
    return times


def _file(server, count):
    model = split_conformal(_DIABETES.data, _DIABETES.target)
    with tempfile.TemporaryDirectory() as directory:
        small, large, answer = (Path(directory, f"{name}.parquet") for name in ("small", "large", "answer"))
        for path, rows in ((small, count // 4), (large, count)):
            pq.write_table(pa.table(list(_queries(rows).T), _DIABETES.feature_names), path)

        def by_script(path):
            rows = pq.read_table(path)
            prediction, ends = model.predict_interval(np.column_stack(rows.columns))
            for name, column in (
                ("prediction", prediction),
                ("lower", ends[:, 0, 0]),
                ("upper", ends[:, 1, 0]),
            ):
                rows = rows.append_column(name, pa.array(column))
            pq.write_table(rows, answer)

        def by_route(path):
            url = "/v1/models/diabetes/predict-file?format=parquet"
            with (
                path.open("rb") as file,
                server.http.stream("POST", url, content=file) as response,
                answer.open("wb") as out,
            ):
                out.writelines(response.raise_for_status().iter_bytes())

        peaks = [_peak_memory(server, by_route, path) for path in (small, large)]
        ours = typical(by_route, [large] * 3)
        assert pq.read_metadata(answer).num_rows == count
        other = typical(by_script, [large] * 3)
    return [
        compared(
            f"`predict-file`, {count:,} rows of Parquet", ours, "a script with MAPIE's split conformal", other
        ),
        (
            "The largest process's memory meanwhile",
            f"{peaks[1] / 1e6:,.0f} MB",
            f"with {count // 4:,} rows: {peaks[0] / 1e6:,.0f} MB",
            f"{peaks[1] / peaks[0]:.2f}×",
        ),
    ]


def _peak_memory(server, work, argument):
    watched, peak = processes(server), 0
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(work, argument)
        while not running.done():
            peak = max(peak, *(process.memory_info().rss for process in watched))
            time.sleep(0.02)
    running.result()
    return peak
