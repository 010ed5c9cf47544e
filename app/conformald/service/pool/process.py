"""The program that a local worker runs. Its standard input is a socket to its server."""

import ctypes
import faulthandler
import gc
import logging
import pickle
import select
import signal
import socket
import sys
import time
import traceback
from contextlib import suppress

from conformald.errors import Interrupted
from conformald.modeling import warm_up
from conformald.progress import Step, reporting_to
from conformald.service.jobs import Workspace
from conformald.service.loaded import release_memory
from conformald.service.pool.frames import HEADER, LogLine, framed

log = logging.getLogger("conformald")

_LISTEN_SECONDS = 0.005
_REPORT_SECONDS = 0.1
_PR_SET_PDEATHSIG = 1


class _Server:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._next_listen = self._next_report = 0.0
        self._stage = ""

    def receive(self) -> bytearray:
        size = 0
        while not size:
            (size,) = HEADER.unpack(self._read(HEADER.size))
        self._next_listen = time.monotonic() + _LISTEN_SECONDS
        return self._read(size)

    def send(self, message: bytes) -> None:
        self._connection.sendall(framed(message))

    def report(self, step: Step) -> None:
        if step.stage != self._stage or time.monotonic() >= self._next_report:
            self._stage, self._next_report = step.stage, time.monotonic() + _REPORT_SECONDS
            self.send(pickle.dumps(step))

    def check(self) -> None:
        """While a job runs, the socket can bring only a request to stop it, or the server's end."""
        now = time.monotonic()
        if now >= self._next_listen:
            if select.select([self._connection], [], [], 0)[0]:
                raise Interrupted("stopped", "The work is no longer wanted.")
            self._next_listen = now + _LISTEN_SECONDS

    def _read(self, size: int) -> bytearray:
        # Unbuffered, so that `check` sees whatever has not been read.
        message = bytearray(size)
        rest = memoryview(message)
        while rest:
            count = self._connection.recv_into(rest)
            if not count:
                raise ConnectionResetError
            rest = rest[count:]
        return message


class _ServersLog(logging.Handler):
    """Has the server write this worker's lines, so that the log keeps one format."""

    def __init__(self, server: _Server) -> None:
        super().__init__()
        self._server = server

    def emit(self, record: logging.LogRecord) -> None:
        self._server.send(pickle.dumps(LogLine(record.levelno, record.getMessage())))


def _serve(server: _Server) -> None:
    workspace: Workspace = pickle.loads(server.receive())
    log.addHandler(_ServersLog(server))
    try:
        warm_up()
    except Exception:
        log.error("A worker could not warm up:\n%s", traceback.format_exc())  # it has seen no user's data
        sys.exit(1)
    release_memory()
    gc.freeze()  # later collections then pass over everything imported
    server.send(b"")
    with reporting_to(server.report):
        while True:
            server.send(workspace.execute(pickle.loads(server.receive()), server.check))


def main() -> None:
    faulthandler.enable()  # a crash in compiled code then names its place
    if sys.platform == "linux":  # die with the server even inside compiled code; elsewhere `check` notices
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    with socket.socket(fileno=0) as connection, suppress(ConnectionError):
        _serve(_Server(connection))


if __name__ == "__main__":
    main()
