"""What uvicorn's HTTP parser lacks: a bound on a request's head, and problem documents for its refusals."""

import re
from http import HTTPStatus

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from conformald.api.problems import ProblemResponse

_UPGRADE_HEADER = re.compile(rb"\r\nupgrade:[^\r]*(?=\r\n)", re.IGNORECASE)


def _without_upgrade(piece: bytes) -> bytes:
    """Java's HttpClient and `curl --http2` offer to switch protocols, and the parser then drops the body."""
    head, end, rest = piece.partition(b"\r\n\r\n")
    return _UPGRADE_HEADER.sub(b"", head + end) + rest


def bounded_protocol(max_header_bytes: int) -> type[HttpToolsProtocol]:
    class BoundedProtocol(HttpToolsProtocol):
        _head_bytes: int | None = 0  # None while a body is arriving

        def data_received(self, data: bytes) -> None:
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
                super().data_received(_without_upgrade(piece))
                if self.transport.is_closing():
                    return
            if data:
                super().data_received(data)

        def on_headers_complete(self) -> None:
            self._head_bytes = None
            super().on_headers_complete()

        def on_message_complete(self) -> None:
            self._head_bytes = 0
            super().on_message_complete()

        def send_400_response(self, msg: str) -> None:
            detail = (
                "The request is not valid HTTP/1.1. Check that its URL is percent-encoded and starts http://."
            )
            self._refuse(ProblemResponse(400, "invalid_http", detail))

        def _refuse(self, problem: ProblemResponse) -> None:
            status = HTTPStatus(problem.status_code)
            head = [f"HTTP/1.1 {status.value} {status.phrase}".encode(), b"connection: close"]
            head += [b": ".join(header) for header in problem.raw_headers]
            self.transport.write(b"\r\n".join([*head, b"", problem.body]))
            self.transport.close()

    return BoundedProtocol
