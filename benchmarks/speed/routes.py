"""Our routes beside two other servers, for one row and for many. They take turns, so noise falls on all."""

import math
import re
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.speed import peers
from benchmarks.speed.report import elapsed, seconds, table
from benchmarks.speed.serving import caller, register_workload, serving
from benchmarks.speed.workloads import workloads

_CONNECTIONS = 16
_LOAD_TURNS = 3
_TURN_SECONDS = 2
_WRK_SCRIPT = """
wrk.method, wrk.body, wrk.headers["Content-Type"] = "POST", [=[%s]=], "application/json"
function done(summary, latency)
  local e = summary.errors
  print("RESULT", summary.requests / summary.duration * 1e6, latency:percentile(99) / 1e6,
        e.connect + e.read + e.write + e.status + e.timeout)
end
"""


class Route(NamedTuple):
    name: str
    url: str
    request: Callable  # from rows to a body, and any headers
    for_one: bool = True
    most_rows: float = math.inf


def measure(shrink):
    sizes = {1000: 51, 100_000 // shrink: 5}  # rows, and how often they are sent
    head = ["One row: answers a second", "99th percentile", *(f"{count:,} rows" for count in sizes)]
    tables = []
    with all_servers() as servers:
        for workload in workloads():
            routes = routes_of(workload, *servers)
            load = _under_load([each for each in routes if each.for_one], workload.queries(1), shrink)
            batches = [_batches(routes, workload.queries(count), turns) for count, turns in sizes.items()]
            lines = [
                [route.name, *load.get(route, ("", "")), *(times.get(route, "") for times in batches)]
                for route in routes
            ]
            tables.append(table([workload.title, *head], lines))
    return "\n\n".join(tables)


@contextmanager
def all_servers():
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ours = stack.enter_context(serving())
        for workload in workloads():
            register_workload(ours, workload, directory)
            auto = {"dataset": workload.name, "preset": "auto"}
            ours.http.put(f"/v1/models/{workload.name}-auto", json=auto).raise_for_status()
        yield (
            ours,
            stack.enter_context(peers.mapie(directory)),
            stack.enter_context(peers.mlserver(directory)),
        )


def routes_of(workload, ours, mapie, mlserver):
    model, infer = f"{ours.url}/v1/models/{workload.name}", f"/v2/models/{workload.name}/infer"
    auto_columns = f"{model}-auto/predict-columns"
    return [
        Route("conformald, `predict`", f"{model}/predict", workload.one_row, most_rows=1),
        Route("conformald, `predict-batch`", f"{model}/predict-batch", workload.rows, for_one=False),
        Route("conformald, `predict-columns`", f"{model}/predict-columns", workload.rows, for_one=False),
        Route("conformald, `/v2` in JSON", ours.url + infer, workload.tensors),
        Route("conformald, `/v2` in binary", ours.url + infer, workload.binary_tensors, for_one=False),
        Route("conformald with `auto`, `predict`", f"{model}-auto/predict", workload.one_row, most_rows=1),
        Route("conformald with `auto`, `predict-columns`", auto_columns, workload.rows, False, 1000),
        Route("FastAPI around MAPIE's split conformal", f"{mapie.url}/{workload.name}", workload.rows),
        Route("MLServer, point predictions only", mlserver.url + infer, workload.tensors),
    ]


def wrk(url, body, duration):
    """Answers a second, and the 99th percentile of their times."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(_WRK_SCRIPT % body.decode())
        script.flush()
        options = ["-t1", f"-c{_CONNECTIONS}", f"-d{duration}s", "--timeout=30s", "-s", script.name]
        printed = subprocess.run(["wrk", *options, url], capture_output=True, text=True, check=True).stdout
    rate, slow, failures = map(float, re.search("RESULT(.*)", printed)[1].split())
    assert not failures, printed
    return rate, slow


def _under_load(routes, row, shrink):
    durations = [1, *([_TURN_SECONDS] * _LOAD_TURNS if shrink == 1 else [1])]  # the first turn warms
    turns = [[wrk(route.url, *route.request(row), duration) for route in routes] for duration in durations]
    return {
        route: (f"{median(rate for rate, _ in own):,.0f}", seconds(median(slow for _, slow in own)))
        for route, *own in zip(routes, *turns[1:], strict=True)
    }


def _batches(routes, rows, n_turns):
    routes = [each for each in routes if len(rows) <= each.most_rows]
    with ExitStack() as stack:
        calls = [(stack.enter_context(caller(route.url)), *route.request(rows)) for route in routes]
        for post, *request in calls:
            assert len(post(*request)) > 8 * len(rows)
        turns = [[elapsed(*call) for call in calls] for _ in range(n_turns)]
    return {route: seconds(median(own)) for route, *own in zip(routes, *turns, strict=True)}
