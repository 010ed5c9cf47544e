"""Structured logs: one JSON object a line, tagged with the request being served."""

import asyncio
import json
import logging
import sys
import time
import traceback
from contextlib import nullcontext, suppress
from datetime import UTC, datetime
from functools import lru_cache
from json.encoder import encode_basestring_ascii
from typing import NamedTuple

from conformald.service.pool import request_id

logger = logging.getLogger("conformald")

# Whatever else a record holds came from `extra=`.
_BUILT_IN = frozenset(vars(logging.makeLogRecord({}))) | {"message", "color_message"}


class Served(NamedTuple):
    """What the log says of a request."""

    method: str
    path: str
    operation: str
    status: int
    code: str | None
    seconds: float
    client: str | None


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": _timestamp(record.created),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if current := request_id.get():
            entry["request_id"] = current
        entry.update((key, value) for key, value in vars(record).items() if key not in _BUILT_IN)
        if record.exc_info and (error := record.exc_info[1]):
            # An exception's message may quote a user's cells, so only its type and place are kept.
            entry["exception"] = type(error).__name__
            entry["traceback"] = [
                f"{frame.filename}:{frame.lineno} in {frame.name}"
                for frame in traceback.extract_tb(error.__traceback__)
            ]
        return json.dumps(entry, default=str)


class _StandardError(logging.Handler):
    """Writes the requests of one turn of the event loop together, and every other record at once."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._lines.append(self.format(record) + "\n")
        except Exception:
            self.handleError(record)
        self.flush()

    def add_request(self, served: Served) -> None:
        """The line that `JsonFormatter` would give. A `LogRecord` costs as much as the rest of a request."""
        method, path, operation, status, code, seconds, client = served
        if not self._lines:
            asyncio.get_running_loop().call_soon(self.flush)
        self._lines.append(
            f'{{"time": "{_timestamp(time.time())}", "level": "info", "message": "request", '
            f'"request_id": {_text(request_id.get())}, "method": {_text(method)}, "path": {_text(path)}, '
            f'"operation": {_text(operation)}, "status": {status}, "code": {_text(code)}, '
            f'"seconds": {seconds}, "client": {_text(client)}}}\n'
        )

    def flush(self) -> None:
        with self.lock or nullcontext(), suppress(OSError):  # a full or closed log must not fail requests
            lines = [self._lines.pop(0) for _ in range(len(self._lines))]
            sys.stderr.write("".join(lines))
            sys.stderr.flush()


_handler = _StandardError()


def log_request(served: Served) -> None:
    if served.status >= 500 or _handler not in logging.root.handlers:
        logger.log(
            logging.WARNING if served.status >= 500 else logging.INFO, "request", extra=served._asdict()
        )
    elif logger.isEnabledFor(logging.INFO):
        _handler.add_request(served)


def configure_logging(level: str) -> None:
    """Send our records of at least `level`, and the libraries' warnings, to standard error."""
    _handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[_handler], force=True)
    logging.captureWarnings(True)
    logger.setLevel(level.upper())


def _text(value: str | None) -> str:
    return "null" if value is None else encode_basestring_ascii(value)


def _timestamp(seconds: float) -> str:
    return f"{_second(int(seconds))}.{int(seconds % 1 * 1000):03d}+00:00"


@lru_cache(maxsize=1)
def _second(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}"
