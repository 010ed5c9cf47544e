"""Request bodies, bounded while they stream in, and the work on them, which stops if the caller leaves."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, ExitStack, asynccontextmanager
from pathlib import Path
from typing import Literal

from fastapi import Request
from starlette.requests import ClientDisconnect

from conformald.api.nesting import NestingGauge
from conformald.api.problems import Refusal
from conformald.api.runtime import runtime_of
from conformald.errors import InvalidInput, LimitExceeded
from conformald.service import Body
from conformald.tables.words import quoted

ByteLimit = Literal["max_body_bytes", "max_upload_bytes"]

_PIECE_BYTES = 1 << 20  # the most that is held in memory; a longer body goes to disk
_WATCH_AFTER_SECONDS = 0.02  # most answers come sooner, and are spared the cost of watching
# Beside the right type, what curl and fetch send when they are not told one.
_JSON_TYPES = ("application/json", "", "application/x-www-form-urlencoded", "text/plain")


@asynccontextmanager
async def json_body(request: Request, limit: ByteLimit = "max_body_bytes") -> AsyncIterator[Body]:
    """The body, unparsed: a worker validates it, so that the event loop does no heavy work."""
    media_type = _media_type(request)
    if media_type not in _JSON_TYPES and not media_type.endswith("+json"):
        raise _unsupported(
            f"This route takes application/json, not {media_type:.100}. "
            "A file goes to PUT /v1/datasets/{name}/file."
        )
    # Ignoring `?alpha=0.01` would answer another question than the one asked.
    if request.scope["query_string"] and (names := list(request.query_params)):
        raise InvalidInput(
            "invalid_request",
            f"This route takes no query parameters, but has {quoted(names)}. Put fields in the JSON body.",
        )
    async with _whole(request, _Reader(request, limit, NestingGauge())) as body:
        yield body


def binary_body(request: Request) -> AbstractAsyncContextManager[Body]:
    """A body of any type, within `max_body_bytes`."""
    return _whole(request, _Reader(request, "max_body_bytes"))


@asynccontextmanager
async def _whole(request: Request, reader: "_Reader") -> AsyncIterator[Body]:
    start = await reader.read()
    with ExitStack() as stack:
        body: Body = start
        if not reader.done:
            body = stack.enter_context(runtime_of(request).service.spool())
            await reader.save(body, start)
        async with _while_connected(request):
            yield body


@asynccontextmanager
async def file_body(request: Request) -> AsyncIterator[Path]:
    """The body as a file, which lasts as long as the block."""
    if _media_type(request).startswith("multipart/"):
        raise _unsupported(
            "Send the file's own bytes, not a form: `curl --data-binary @FILE`, not `curl -F`."
        )
    reader = _Reader(request, "max_upload_bytes")
    with runtime_of(request).service.spool() as path:
        await reader.save(path)
        async with _while_connected(request):
            yield path


class _Reader:
    def __init__(self, request: Request, limit: ByteLimit, gauge: NestingGauge | None = None) -> None:
        self._receive = request.receive
        self._settings = runtime_of(request).settings
        self._limit = limit
        self._gauge = gauge
        self._bytes = 0
        self.done = False
        if request.headers.get("content-encoding", "identity").lower() != "identity":
            raise _unsupported(
                "Content-Encoding is not supported. Send the body as it is, without that header."
            )
        self._check_size(int(request.headers.get("content-length", 0)))

    async def read(self) -> bytes:
        """The next piece."""
        chunks = []
        enough = self._bytes + _PIECE_BYTES
        while not self.done and self._bytes < enough:
            chunk = await self._next_chunk()
            self._bytes += len(chunk)
            self._check_size(self._bytes)
            if self._gauge and self._gauge.feed(chunk) > self._settings.max_json_depth:
                raise LimitExceeded(
                    "limit_exceeded",
                    f"The JSON nests past the limit max_json_depth of {self._settings.max_json_depth}. "
                    "A cell is a number, a boolean, text or null; flatten anything else into columns.",
                )
            chunks.append(chunk)
        return b"".join(chunks)

    async def save(self, path: Path, start: bytes = b"") -> None:
        """Write `start`, then the rest of the body."""
        with path.open("wb") as file:
            await asyncio.to_thread(file.write, start)
            while not self.done:
                await asyncio.to_thread(file.write, await self.read())

    async def _next_chunk(self) -> bytes:
        try:
            async with asyncio.timeout(self._settings.body_timeout):
                message = await self._receive()
        except TimeoutError:
            raise Refusal(
                408,
                "body_timeout",
                f"The body stalled for longer than the limit body_timeout of {self._settings.body_timeout:g} "
                "seconds. Check Content-Length and the connection, and send it again.",
                {"Connection": "close"},
            ) from None
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        self.done = not message.get("more_body", False)
        chunk: bytes = message.get("body", b"")
        return chunk

    def _check_size(self, size: int) -> None:
        allowed = getattr(self._settings, self._limit)
        if size > allowed:
            raise Refusal(
                413,
                "body_too_large",
                f"The body is past the limit {self._limit} of {allowed:,}. "
                "Send fewer rows at a time, or raise the setting.",
            )


@asynccontextmanager
async def _while_connected(request: Request) -> AsyncIterator[None]:
    """Cancel the block when the caller disconnects. The whole body must have been read."""
    watchers: list[asyncio.Task[None]] = []
    scope = asyncio.timeout(None)

    async def watch() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        scope.reschedule(0)

    timer = asyncio.get_running_loop().call_later(
        _WATCH_AFTER_SECONDS, lambda: watchers.append(asyncio.create_task(watch()))
    )
    try:
        async with scope:
            yield
    except TimeoutError:
        if scope.expired():
            raise ClientDisconnect from None
        raise
    finally:
        timer.cancel()
        for watcher in watchers:
            watcher.cancel()


def _media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def _unsupported(detail: str) -> Refusal:
    return Refusal(415, "unsupported_media_type", detail)
