"""The outermost middleware: gives each request an id, an answer whatever happens, metrics and a log line."""

import asyncio
import random
import re
import time
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from conformald.api.headers import headers_of
from conformald.api.logs import Served, log_request, logger
from conformald.api.problems import RETRY_SOON, ProblemResponse
from conformald.service.pool import request_id

_USABLE_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_LATENCY_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 300)


class Monitoring:
    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        requests = Counter(
            "conformald_http_requests", "Requests answered.", ["operation", "status"], registry=registry
        )
        latency = Histogram(
            "conformald_http_request_seconds",
            "Time to answer a request.",
            ["operation"],
            buckets=_LATENCY_BUCKETS,
            registry=registry,
        )
        self._requests, self._latency = cache(requests.labels), cache(latency.labels)
        self._in_flight = 0
        in_flight = Gauge("conformald_http_requests_in_flight", "Open requests.", registry=registry)
        in_flight.set_function(lambda: self._in_flight)
        self._random = random.Random()  # an id need only be distinct

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        offered = headers_of(scope).get("x-request-id", "")
        identifier = offered if _USABLE_ID.fullmatch(offered) else self._random.randbytes(8).hex()
        status = 0

        async def send_tagged(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message.get("headers", ()),
                    (b"x-request-id", identifier.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        token = request_id.set(identifier)
        started = time.perf_counter()
        self._in_flight += 1
        try:
            await self._app(scope, receive, send_tagged)
        except (Exception, asyncio.CancelledError) as error:
            if status:
                raise
            await _last_resort(error)(scope, receive, send_tagged)
        finally:
            self._in_flight -= 1
            self._record(scope, status, time.perf_counter() - started)
            request_id.reset(token)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels come from the route table alone, so callers cannot make them grow.
        operation = getattr(scope.get("route"), "name", None) or "other"
        self._requests(operation, status).inc()
        self._latency(operation).observe(seconds)
        client = (scope.get("client") or [None])[0]
        code = scope.get("problem_code")
        log_request(
            Served(scope["method"], scope["path"][:200], operation, status, code, round(seconds, 6), client)
        )


def _last_resort(error: BaseException) -> ProblemResponse:
    if isinstance(error, asyncio.CancelledError):
        # Only the end of a drain cancels a whole request. Answering it ends the task, as was asked.
        detail = "The server stopped before this request was done. Send it again."
        return ProblemResponse(503, "shutting_down", detail, RETRY_SOON)
    logger.error("unexpected failure", exc_info=error)
    detail = (
        "The service failed unexpectedly. Its log has the place under this `request_id`; please report it."
    )
    return ProblemResponse(500, "internal_error", detail)
