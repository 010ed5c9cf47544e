"""What a request can end in, besides an answer."""

from conformald.errors import ConformaldError


class ServiceError(ConformaldError):
    """The service refused. `code` and the message are its own, and `request_id` finds it in the log."""

    def __init__(self, code: str, detail: str, status: int = 0, request_id: str | None = None) -> None:
        super().__init__(code, detail)
        self.status = status
        self.request_id = request_id


class ConnectionFailed(ConformaldError):
    """No answer came, or it was not the service's."""


def lacks_route(error: ServiceError) -> bool:
    """Whether the server is older than the route, or a proxy in front of it passes only the older ones."""
    return error.code in ("route_not_found", "http_error") and error.status in (404, 405)
