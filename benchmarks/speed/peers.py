"""Other servers of a ridge on the diabetes data, on loopback."""

import json
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil

from service_tests.servers import wait_until

HOST = "127.0.0.1"
# Run by MLServer's own Python, since a saved model belongs to one version of scikit-learn.
_SAVE_MODEL = """
import joblib
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
joblib.dump(Ridge().fit(*load_diabetes(return_X_y=True, scaled=False)), "model.joblib")
"""


@contextmanager
def mapie():
    """Gives the URL to post to."""
    (port,) = _free_ports(1)
    command = [sys.executable, "-m", "uvicorn", "--factory", "benchmarks.speed.mapie_app:create"]
    with _running([*command, f"--host={HOST}", f"--port={port}"], f"http://{HOST}:{port}/ready"):
        yield f"http://{HOST}:{port}/predict"


@contextmanager
def mlserver(environment):
    """Gives the URL to post to."""
    programs, ports = environment.absolute() / "bin", _free_ports(3)
    settings = {"host": HOST, "debug": False}
    settings |= zip(("http_port", "grpc_port", "metrics_port"), ports, strict=True)
    model = {
        "name": "m",
        "implementation": "mlserver_sklearn.SKLearnModel",
        "parameters": {"uri": "model.joblib"},
    }
    url = f"http://{HOST}:{ports[0]}/v2/models/m"
    with tempfile.TemporaryDirectory() as directory:
        subprocess.run([programs / "python", "-c", _SAVE_MODEL], cwd=directory, check=True)
        Path(directory, "settings.json").write_text(json.dumps(settings))
        Path(directory, "model-settings.json").write_text(json.dumps(model))
        with _running([programs / "mlserver", "start", "."], f"{url}/ready", directory):
            yield f"{url}/infer"


def _free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


@contextmanager
def _running(command, ready_url, directory=None):
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(command, cwd=directory, stdout=log, stderr=log)

        def is_ready():
            if process.poll() is not None:
                log.seek(0)
                raise SystemExit(f"{command[0]} did not start:\n{log.read().decode()}")
            with suppress(httpx.TransportError):
                return httpx.get(ready_url, trust_env=False).is_success

        try:
            wait_until(is_ready, ready_url)
            yield
        finally:
            with suppress(psutil.NoSuchProcess):
                for each in [process, *process.children(recursive=True)]:
                    each.kill()
            process.wait()
