"""Checks an installed server from the outside: `python3 scripts/smoke.py COMMAND...`.

COMMAND starts `conformald serve --demo --port 0`. It runs in an empty directory, so that it cannot lean on
the checkout. Only the standard library is needed here.
"""

import json
import shlex
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

CONSOLE = Path(__file__).resolve().parents[1] / "app" / "conformald" / "console"
PATIENCE = 600  # seconds for everything; a first start compiles the solvers


def fetch(url, body=None, method=None):
    request = Request(url, body, {"Content-Type": "application/json"}, method=method)
    with build_opener(ProxyHandler({})).open(request) as response:
        return response.read()


def check_pages(url):
    assert fetch(f"{url}/") == (CONSOLE / "index.html").read_bytes(), "the console's page differs"
    for path in CONSOLE.rglob("[!.]*.*"):
        name = path.relative_to(CONSOLE).as_posix()
        assert fetch(f"{url}/console/{name}") == path.read_bytes(), f"the console's {name} differs"
    assert b"SwaggerUIBundle" in fetch(f"{url}/docs/assets/swagger-ui-bundle.js")


def check_prediction(curl_line):
    words = shlex.split(curl_line)
    answer = json.loads(fetch(words[1], words[words.index("-d") + 1].encode()))
    assert answer["lower"] < answer["prediction"] < answer["upper"], answer
    assert answer["certificate"]["encloses"] == "everywhere", answer
    return answer["intervals"]


@contextmanager
def running(command, stop, **streams):
    with tempfile.TemporaryDirectory() as empty, subprocess.Popen(command, cwd=empty, **streams) as process:
        watchdog = threading.Timer(PATIENCE, process.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            yield process
        finally:
            stop(process)


@contextmanager
def checked_server(command, stop=subprocess.Popen.terminate):
    """Start a server and check it. Yields its address and the set that its curl line gives."""
    with running(command, stop, stdout=subprocess.PIPE, text=True) as server:
        url = server.stdout.readline().strip().removeprefix("conformald is serving at ")
        assert url.startswith("http://"), "the server did not start"
        intervals = check_prediction(next(line for line in server.stdout if line.startswith("curl ")))
        check_pages(url)
        yield url, intervals
    assert server.returncode == 0, f"SIGTERM gave exit status {server.returncode}"


if __name__ == "__main__":
    with checked_server(sys.argv[1:]) as (_, intervals):
        print(f"ok: the console is served, and the demo's curl line gives {intervals}")
