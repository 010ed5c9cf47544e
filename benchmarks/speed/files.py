"""A Parquet file through `predict-file`, beside a script that calls MAPIE's split conformal."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.speed.mapie_app import split_conformal
from benchmarks.speed.report import compared, comparisons, typical
from benchmarks.speed.serving import processes, register_workload, serving
from benchmarks.speed.workloads import workloads


def measure(shrink):
    with serving() as server, tempfile.TemporaryDirectory() as directory:
        count = 1_000_000 // shrink
        return comparisons(
            [row for each in workloads() for row in _file(server, each, count, Path(directory))]
        )


def _file(server, workload, count, directory):
    model = split_conformal(register_workload(server, workload, directory))
    usual, longer, answer = (directory / f"{name}.parquet" for name in ("usual", "longer", "answer"))
    rows = pa.Table.from_pandas(workload.queries(count))
    pq.write_table(rows, usual)
    pq.write_table(pa.concat_tables([rows] * 3), longer)
    by_route = partial(_by_route, server, workload, answer)
    peaks = [_peak_memory(server, by_route, path) for path in (usual, longer)]
    ours = typical(by_route, [usual] * 3)
    assert pq.read_metadata(answer).num_rows == count
    other = typical(partial(_by_script, model, workload, answer), [usual] * 3)
    yield compared(f"{workload.title}, {count:,} rows", ours, "the script", other)
    yield (
        f"The largest process, with {3 * count:,} rows",
        f"{peaks[1] / 1e6:,.0f} MB",
        f"with {count:,}: {peaks[0] / 1e6:,.0f} MB",
        f"{peaks[1] / peaks[0]:.2f}×",
    )


def _by_script(model, workload, answer, path):
    rows = pq.read_table(path)
    prediction, ends = model.predict_interval(
        rows.to_pandas() if workload.is_named else np.column_stack(rows.columns)
    )
    for name, column in (("prediction", prediction), ("lower", ends[:, 0, 0]), ("upper", ends[:, 1, 0])):
        rows = rows.append_column(name, pa.array(column))
    pq.write_table(rows, answer)


def _by_route(server, workload, answer, path):
    url = f"/v1/models/{workload.name}/predict-file?format=parquet"
    with (
        path.open("rb") as file,
        server.http.stream("POST", url, content=file) as got,
        answer.open("wb") as out,
    ):
        out.writelines(got.raise_for_status().iter_bytes())


def _peak_memory(server, work, argument):
    watched, peak = processes(server), 0
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(work, argument)
        while not running.done():
            peak = max(peak, *(process.memory_info().rss for process in watched))
            time.sleep(0.02)
    running.result()
    return peak
