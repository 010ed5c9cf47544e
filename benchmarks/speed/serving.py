"""Our server on loopback, and a caller that adds little time of its own."""

import http.client
import json
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil

from service_tests.servers import PATIENCE, running_server

ALPHA = 0.1
GIVEN = {"penalty": {"kind": "ridge", "strength": 1.0}, "standardize": False}
_JSON = {"Content-Type": "application/json"}


@contextmanager
def serving(*flags, workers=2):
    with (
        tempfile.TemporaryDirectory() as directory,
        running_server(directory, *flags, workers=workers) as server,
    ):
        time.sleep(3)  # one warm worker makes the server ready; let the others finish
        yield server


def processes(server):
    return [psutil.Process(server.process.pid), *server.workers()]


def upload(server, data):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "data.npz")
        np.savez(path, X=data.X, y=data.y)
        with path.open("rb") as file:
            server.http.put("/v1/datasets/d/file?target=y", content=file).raise_for_status()


def register(server, settings):
    server.http.put("/v1/models/m", json={"dataset": "d", **settings}).raise_for_status()


def register_workload(server, workload, directory):
    """Gives the path of its table, which is left in `directory` for the peers."""
    name, path = workload.name, directory / f"{workload.name}.csv"
    workload.table.to_csv(path, index=False)
    target = {"target": workload.table.columns[-1]}
    server.http.put(f"/v1/datasets/{name}/file", params=target, content=path.read_bytes()).raise_for_status()
    server.http.put(f"/v1/models/{name}", json={"dataset": name, **workload.settings}).raise_for_status()
    return path


def encoded(**fields):
    return json.dumps(fields).encode()


@contextmanager
def caller(url):
    """Gives a function that posts bytes over one connection, and returns the answer's bytes."""
    parts = urlsplit(url)
    with closing(http.client.HTTPConnection(parts.netloc, timeout=PATIENCE)) as connection:

        def post(body, headers=_JSON):
            connection.request("POST", parts.path, body, headers)
            response = connection.getresponse()
            content = response.read()
            assert response.status == 200, content[:500]
            return content

        yield post
