"""Structured logs: one JSON object a line, tagged with the request being served."""

import json
import logging
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

logger = logging.getLogger("conformald")
request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

# Whatever else a record holds came from `extra=`.
_BUILT_IN = frozenset(vars(logging.makeLogRecord({}))) | {"message", "color_message"}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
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


def configure_logging(level: str) -> None:
    """Send our records of at least `level`, and the libraries' warnings, to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logger.setLevel(level.upper())
