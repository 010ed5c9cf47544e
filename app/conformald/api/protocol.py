"""What uvicorn's parser lacks: a bound on a request's head, problem documents, and declining an upgrade."""

import asyncio
from http import HTTPStatus
from typing import Any, cast

import httptools
from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from conformald.api.problems import ProblemResponse

_NOT_HTTP = "The request is not valid HTTP/1.1. Check that its URL is percent-encoded and starts http://."


class _HeadWithBody:
    """A transport that sends an answer's head with the start of its body: one packet, and one system call."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._head = b""

    def write(self, data: bytes) -> None:
        if self._head:
            self._transport.writelines((self._head, data))
            self._head = b""
        elif data.startswith(b"HTTP/1.1 200 "):
            self._head = data
            asyncio.get_running_loop().call_soon(self.flush)  # a streamed body may be long in coming
        else:
            self._transport.write(data)

    def flush(self) -> None:
        if self._head and not self._transport.is_closing():
            self.write(b"")

    def close(self) -> None:
        self.flush()
        self._transport.close()

    def is_closing(self) -> bool:
        return self._transport.is_closing()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


def bounded_protocol(max_header_bytes: int) -> type[HttpToolsProtocol]:
    class BoundedProtocol(HttpToolsProtocol):
        _head_bytes: int | None = 0  # None while a body is arriving
        _declined: bytes | None = None  # a head that offered an upgrade, without the offer

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            self.transport = cast(asyncio.Transport, _HeadWithBody(transport))

        def data_received(self, data: bytes) -> None:
            self._unset_keepalive_if_required()
            # Feeding a head no more than its allowance shows whether it ends within it.
            while self._head_bytes is not None and data:
                room = max_header_bytes - self._head_bytes
                if room <= 0:
                    detail = (
                        f"The URL and headers are past the limit max_header_bytes of {max_header_bytes:,}. "
                        "Send fewer or shorter ones, or raise the setting."
                    )
                    return self._refuse(ProblemResponse(431, "headers_too_large", detail))
                piece, data = data[:room], data[room:]
                self._head_bytes += len(piece)
                self._feed(piece)
                if self.transport.is_closing():
                    return
            if data:
                self._feed(data)

        def on_headers_complete(self) -> None:
            self._head_bytes = None
            if self.parser.should_upgrade() and any(name == b"upgrade" for name, _ in self.headers):
                version = self.parser.get_http_version().encode()
                lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
                lines += [b": ".join(header) for header in self.headers if header[0] != b"upgrade"]
                self._declined = b"\r\n".join([*lines, b"", b""])
            else:
                super().on_headers_complete()

        def on_message_complete(self) -> None:
            self._head_bytes = 0
            if self._declined is None:
                cast(Scope, self.scope)["has_arrived"] = True
                super().on_message_complete()

        def _feed(self, data: bytes) -> None:
            while data:
                try:
                    return self.parser.feed_data(data)
                except httptools.HttpParserUpgrade as upgrade:
                    if self._declined is None:  # CONNECT, which no route takes
                        return
                    # Java's HttpClient and `curl --http2` offer to switch protocols. The parser then passes
                    # over the body, so a new one reads the request again.
                    data, self._declined = self._declined + data[upgrade.args[0] :], None
                    self.parser = httptools.HttpRequestParser(self)
                    self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
                except httptools.HttpParserError:
                    self.logger.warning("Invalid HTTP request received.")
                    return self._refuse(ProblemResponse(400, "invalid_http", _NOT_HTTP))

        def _refuse(self, problem: ProblemResponse) -> None:
            status = HTTPStatus(problem.status_code)
            head = [f"HTTP/1.1 {status.value} {status.phrase}".encode(), b"connection: close"]
            head += [b": ".join(header) for header in problem.raw_headers]
            self.transport.write(b"\r\n".join([*head, b"", problem.body]))
            self.transport.close()

    return BoundedProtocol
