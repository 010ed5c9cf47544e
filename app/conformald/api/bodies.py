"""Request bodies, bounded while they stream in, and the work on them, which stops if the caller leaves."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, ExitStack, asynccontextmanager
from pathlib import Path
from typing import Any, Literal

from fastapi import Request
from starlette.requests import ClientDisconnect

from conformald.api.headers import headers_of
from conformald.api.nesting import NestingGauge
from conformald.api.presence import WhileConnected
from conformald.api.problems import Refusal
from conformald.api.runtime import runtime_of
from conformald.errors import InvalidInput, LimitExceeded
from conformald.service import Body
from conformald.tables.words import quoted

ByteLimit = Literal["max_body_bytes", "max_upload_bytes"]

_PIECE_BYTES = 1 << 20  # the most that is held in memory; a longer body goes to disk
# Beside the right type, what curl and fetch send when they are not told one.
_JSON_TYPES = ("application/json", "", "application/x-www-form-urlencoded", "text/plain")


def json_body(request: Request, limit: ByteLimit = "max_body_bytes") -> AbstractAsyncContextManager[Body]:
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
    return _Whole(request, _Reader(request, limit, NestingGauge()))


def binary_body(request: Request) -> AbstractAsyncContextManager[Body]:
    """A body of any type, within `max_body_bytes`. One sent with gzip or deflate is left compressed."""
    return _Whole(request, _Reader(request, "max_body_bytes", encodings=("gzip", "deflate")))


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
        with WhileConnected(request.receive):
            yield path


class _Reader:
    def __init__(
        self,
        request: Request,
        limit: ByteLimit,
        gauge: NestingGauge | None = None,
        encodings: tuple[str, ...] = (),
    ) -> None:
        self._receive = request.receive
        self._settings = runtime_of(request).settings
        self._limit = limit
        self._gauge = gauge
        self._bytes = 0
        self.done = False
        self._scope = request.scope
        headers = headers_of(request.scope)
        if headers.get("content-encoding", "identity").lower() not in ("identity", *encodings):
            raise _unsupported(
                "Content-Encoding is not supported. Send the body as it is, without that header."
            )
        self._check_size(int(headers.get("content-length", 0)))

    async def read(self) -> bytes:
        """The next piece."""
        chunks = []
        enough = self._bytes + _PIECE_BYTES
        while not self.done and self._bytes < enough:
            chunk = await self._next_chunk()
            self._bytes += len(chunk)
            self._check_size(self._bytes)
            if self._gauge and self._gauge.is_past(self._settings.max_json_depth, chunk, last=self.done):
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
            if self._scope.get("has_arrived"):  # nothing can stall, which saves a timer
                message = await self._receive()
            else:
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


class _Whole:
    """Reads a body into memory, or a long one into a file, and then watches its caller."""

    def __init__(self, request: Request, reader: _Reader) -> None:
        self._request = request
        self._reader = reader

    async def __aenter__(self) -> Body:
        start = await self._reader.read()
        watch = WhileConnected(self._request.receive)
        if self._reader.done:
            self._held: WhileConnected | ExitStack = watch
            watch.__enter__()
            return start
        with ExitStack() as stack:
            path = stack.enter_context(runtime_of(self._request).service.spool())
            await self._reader.save(path, start)
            stack.enter_context(watch)
            self._held = stack.pop_all()
        return path

    async def __aexit__(self, *failure: Any) -> None:
        self._held.__exit__(*failure)


def _media_type(request: Request) -> str:
    return headers_of(request.scope).get("content-type", "").partition(";")[0].strip().lower()


def _unsupported(detail: str) -> Refusal:
    return Refusal(415, "unsupported_media_type", detail)
