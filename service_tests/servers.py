"""A real `conformald serve` on a free loopback port."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

SERVE = [sys.executable, "-m", "conformald", "serve"]
BANNER = "conformald is serving at "
PATIENCE = 300  # seconds; a first start compiles the solvers, maybe on a busy machine


@dataclass
class Server:
    url: str
    http: httpx.Client
    process: subprocess.Popen
    banner: list[str]
    data_dir: Path
    log_path: Path

    def log(self):
        return self.log_path.read_text()

    def workers(self):
        found = []
        for child in psutil.Process(self.process.pid).children(recursive=True):
            with suppress(psutil.Error):
                if child.status() != psutil.STATUS_ZOMBIE and "resource_tracker" not in str(child.cmdline()):
                    found.append(child)
        return found


def environment(**settings):
    """This process's environment, with `settings` as its only CONFORMALD_* variables."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("CONFORMALD_")}
    return inherited | {f"CONFORMALD_{key.upper()}": str(value) for key, value in settings.items()}


def wait_until(condition, what):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


@contextmanager
def running_server(data_dir, *flags, **settings):
    """Serve `data_dir` until the block ends. Keywords become CONFORMALD_* variables."""
    variables = environment(**{"data_dir": data_dir, "port": 0, "workers": 1, **settings})
    with tempfile.TemporaryDirectory() as scratch:
        out, log = Path(scratch, "stdout"), Path(scratch, "stderr")
        with out.open("wb") as stdout, log.open("wb") as stderr:
            process = subprocess.Popen([*SERVE, *flags], env=variables, stdout=stdout, stderr=stderr)
        try:
            wait_until(lambda: out.read_text().endswith("\n") or process.poll() is not None, "the server")
            banner = out.read_text().splitlines()
            assert banner, f"the server did not start:\n{log.read_text()}"
            url = banner[0].removeprefix(BANNER)
            with httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as http:
                yield Server(url, http, process, banner, Path(data_dir), log)
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(60)
            process.kill()
            process.wait()
