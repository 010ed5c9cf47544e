"""Other servers of the workloads' tables, on loopback."""

import json
import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil

from benchmarks.speed import peer_model
from service_tests.servers import wait_until

HOST = "127.0.0.1"
# Its workers do not start with a later uvloop.
_MLSERVER_PACKAGES = ("mlserver==1.7.1", "mlserver-sklearn==1.7.1", "uvloop==0.21.0")
_MLSERVER = Path(sys.prefix, "mlserver")  # it pins other versions than ours, so it has its own environment


class Peer(NamedTuple):
    url: str
    process: psutil.Popen


def install_mlserver():
    stamp, wanted = _MLSERVER / "installed", " ".join(_MLSERVER_PACKAGES)
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing {wanted} into {_MLSERVER}.", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", _MLSERVER], check=True)
        subprocess.run([_MLSERVER / "bin" / "pip", "install", "--quiet", *_MLSERVER_PACKAGES], check=True)
        stamp.write_text(wanted)


@contextmanager
def mapie(directory):
    (port,) = _free_ports(1)
    url, factory = f"http://{HOST}:{port}", "benchmarks.speed.mapie_app:create"
    command = [sys.executable, "-m", "uvicorn", "--factory", factory, f"--host={HOST}", f"--port={port}"]
    with _running(command, [f"{url}/ready"], env=os.environ | {"TABLES": str(directory)}) as process:
        yield Peer(url, process)


@contextmanager
def mlserver(directory):
    programs, ports, tables = _MLSERVER / "bin", _free_ports(3), list(directory.glob("*.csv"))
    settings = {"host": HOST, "debug": False}
    settings |= zip(("http_port", "grpc_port", "metrics_port"), ports, strict=True)
    (directory / "settings.json").write_text(json.dumps(settings))
    subprocess.run([programs / "python", "-P", peer_model.__file__, *tables], check=True)
    for table in tables:
        model = {
            "name": table.stem,
            "implementation": "mlserver_sklearn.SKLearnModel",
            "parameters": {"uri": str(table.with_suffix(".joblib"))},
        }
        (directory / table.stem).mkdir()
        (directory / table.stem / "model-settings.json").write_text(json.dumps(model))
    url = f"http://{HOST}:{ports[0]}"
    probes = [f"{url}/v2/models/{table.stem}/ready" for table in tables]
    with _running([programs / "mlserver", "start", "."], probes, cwd=directory) as process:
        yield Peer(url, process)


def _free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


@contextmanager
def _running(command, probes, **options):
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(command, stdout=log, stderr=log, **options)

        def is_ready():
            if process.poll() is not None:
                log.seek(0)
                raise SystemExit(f"{command[0]} did not start:\n{log.read().decode()}")
            with suppress(httpx.TransportError):
                return all(httpx.get(url, trust_env=False).is_success for url in probes)

        try:
            wait_until(is_ready, command[0])
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for each in [process, *process.children(recursive=True)]:
                    each.kill()
            process.wait()
