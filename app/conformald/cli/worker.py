"""`conformald worker`."""

import signal
import subprocess
import sys
import threading
from importlib.util import find_spec
from typing import Any

import typer

from conformald.cli.terminal import complain
from conformald.errors import InvalidInput

WORKER_OPTIONS: dict[str, Any] = {
    "context_settings": {"allow_extra_args": True, "ignore_unknown_options": True},
}

_PAUSE_SECONDS = 1.0
_USAGE_ERROR = 2


def worker(context: typer.Context) -> None:
    """Run `dask worker` with these arguments, and again whenever it ends, as it does with its scheduler."""
    if find_spec("distributed") is None:
        raise InvalidInput(
            "cluster_not_installed", "Dask is not installed. Install conformald with its `cluster` extra."
        )
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    while not stopping.is_set():
        with subprocess.Popen([sys.executable, "-m", "dask", "worker", *context.args]) as process:
            while process.poll() is None and not stopping.wait(_PAUSE_SECONDS):
                pass
            process.terminate()
        if process.returncode == _USAGE_ERROR:
            raise typer.Exit(_USAGE_ERROR)
        if not stopping.wait(_PAUSE_SECONDS):
            complain("warning", f"The Dask worker ended with status {process.returncode}, and starts again.")
