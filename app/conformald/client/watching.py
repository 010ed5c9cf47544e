"""Following a long request from a second connection."""

import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from conformald.client.connection import Connection, route
from conformald.client.errors import ConnectionFailed, ServiceError
from conformald.schemas.progress import Progress

Watch = Callable[[Progress], object]

_POLL_SECONDS = 0.3
_PATIENCE = 2


def progress_of(connection: Connection, request_id: str) -> Progress:
    response = connection.send("GET", route("progress", request_id), retry=False, timeout=_PATIENCE)
    return connection.parse(response.content, Progress)


@contextmanager
def watched(connection: Connection, watch: Watch | None) -> Iterator[dict[str, str]]:
    """The headers for a request, whose progress another thread passes to `watch` while the block runs."""
    if watch is None:
        yield {}
        return
    request_id, is_over = uuid.uuid4().hex, threading.Event()

    def poll() -> None:
        with suppress(ServiceError):  # as from an older server; the request itself goes on
            while not is_over.wait(_POLL_SECONDS):
                with suppress(ConnectionFailed):  # one slow answer is no reason to stop asking
                    if (found := progress_of(connection, request_id)).state != "none":
                        watch(found)

    poller = threading.Thread(target=poll, daemon=True)
    poller.start()
    try:
        yield {"X-Request-ID": request_id}
    finally:
        is_over.set()
        poller.join()
