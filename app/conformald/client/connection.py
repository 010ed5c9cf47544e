"""Sending a request: where to, with which key, how often, and what a failure becomes."""

import ipaddress
import os
import random
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from typing import IO, Any, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, ValidationError

from conformald.client.cells import to_json
from conformald.client.errors import ConnectionFailed, ServiceError
from conformald.errors import ConformaldError, InvalidInput

Parsed = TypeVar("Parsed", bound=BaseModel)
Progress = Callable[[int, int], object]  # called with the amount done and the total

DEFAULT_URL = "http://127.0.0.1:8000"
_CONNECT_SECONDS = 10
_SHORTEST_PAUSE = 0.05
_LOST_PAUSE = 0.5
_BLOCK_BYTES = 1 << 20
_KEY = "Idempotency-Key"


class Connection:
    def __init__(
        self,
        url: str | None,
        api_key: str | None,
        timeout: float | None,
        retry_for: float,
        transport: httpx.BaseTransport | None,
    ) -> None:
        address = _address(url or os.environ.get("CONFORMALD_URL") or DEFAULT_URL)
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._retry_for = retry_for
        self._honours_keys = False  # a server shows it by sending the key back; an older one ignores it
        self._http = httpx.Client(
            base_url=address,
            headers=_authorization(os.environ.get("CONFORMALD_API_KEY", "") if api_key is None else api_key),
            timeout=httpx.Timeout(timeout, connect=_CONNECT_SECONDS),
            transport=transport,
            # A proxy from the environment would look for this machine's server on its own machine.
            trust_env=not (address.scheme == "http" and _is_loopback(address.host)),
        )

    def close(self) -> None:
        self._http.close()

    def call(
        self,
        method: str,
        path: str,
        answer: type[Parsed],
        body: object = None,
        headers: Mapping[str, str] | None = None,
    ) -> Parsed:
        """Send `body` as JSON."""
        if body is None:
            return self.parse(self.send(method, path).content, answer)
        content, headers = to_json(body), {"Content-Type": "application/json", **(headers or {})}
        return self.parse(self.send(method, path, lambda: content, headers=headers).content, answer)

    def upload(
        self,
        method: str,
        path: str,
        answer: type[Parsed],
        file: IO[bytes],
        options: Mapping[str, object],
        progress: Progress | None = None,
    ) -> Parsed:
        """Stream a whole file, with `options` as query parameters."""
        return self.parse(self.send(method, path, **file_request(file, options, progress)).content, answer)

    def send(
        self,
        method: str,
        path: str,
        content: Callable[[], bytes | Iterator[bytes]] | None = None,
        *,
        retry: bool = True,
        sink: IO[bytes] | None = None,
        **details: Any,
    ) -> httpx.Response:
        """A successful response, whose body goes to `sink` if there is one.

        Two things bring another try: `Retry-After`, which promises that nothing was done, and a lost answer
        to a request with an idempotency key, once this server has shown that it honours keys.
        """
        key = details.get("headers", {}).get(_KEY)
        may_repeat = key is not None and self._honours_keys
        give_up = time.monotonic() + self._retry_for
        lost: ConformaldError | None = None
        while True:
            failure: ConformaldError
            try:
                response = self._exchange(
                    method, path, sink, content=content() if content else None, **details
                )
            except httpx.RequestError as error:
                failure, pause = self._no_answer(error, key), None
                failure.__cause__, is_lost = error, True
            else:
                if response.is_success:
                    if key is not None:
                        self._honours_keys = _KEY in response.headers
                    return response
                failure, pause = self._refusal(response), _pause(response)
                is_lost = failure.code == "http_error" and response.status_code in (502, 503, 504)
            if pause is None and is_lost and may_repeat:
                lost, pause = lost or failure, _LOST_PAUSE * random.uniform(1, 2)
            if not retry or pause is None:
                raise failure
            if time.monotonic() + pause > give_up:
                raise lost or failure  # a later refusal would hide that the lost try may have taken effect
            time.sleep(pause)

    def _exchange(self, method: str, path: str, sink: IO[bytes] | None, **details: Any) -> httpx.Response:
        if sink is None:
            return self._http.request(method, path, **details)
        with self._http.stream(method, path, **details) as response:
            if response.is_success:
                sink.writelines(response.iter_bytes())
            else:
                response.read()
            return response

    def parse(self, text: bytes | str, answer: type[Parsed]) -> Parsed:
        try:
            return answer.model_validate_json(text)
        except ValidationError as error:
            message = f"The answer from {self.url} is not one that conformald gives. Check the address."
            raise ConnectionFailed("unexpected_answer", message) from error

    def _refusal(self, response: httpx.Response) -> ServiceError:
        status, request_id = response.status_code, response.headers.get("X-Request-ID")
        with suppress(ValueError, KeyError, TypeError):
            problem = response.json()
            return ServiceError(str(problem["code"]), str(problem["detail"]), status, request_id)
        message = (
            f"{self.url} answered {status} {httpx.codes.get_reason_phrase(status)}, and not as conformald "
            "would. Check the address, and any proxy in between."
        )
        return ServiceError("http_error", message, status, request_id)

    def _no_answer(self, error: httpx.RequestError, key: str | None) -> ConnectionFailed:
        reason = str(error).rstrip(".") or type(error).__name__
        if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
            remedy = "Start a server with `conformald serve`, or set CONFORMALD_URL to the address of one."
            return ConnectionFailed("unreachable", f"Cannot reach {self.url}: {reason}. {remedy}")
        code = "timeout" if isinstance(error, httpx.TimeoutException) else "connection_lost"
        remedy = "If the request was a change, see whether it took effect before you send it again."
        if key is not None:
            remedy += f" A server that honours keys learns the rows only once with idempotency_key={key!r}."
        return ConnectionFailed(code, f"No answer came from {self.url}: {reason}. {remedy}")


def route(collection: str, name: str, action: str = "") -> str:
    """The path of a dataset or a model. No name can make it the path of anything else."""
    if not name or "/" in name:  # servers decode %2F before they route
        raise InvalidInput(
            "invalid_name", f"{name!r} is not a name. Use letters, digits, dots, hyphens and underscores."
        )
    segment = quote(name, safe="", errors="replace") if name.strip(".") else "%2E" * len(name)
    return f"/v1/{collection}/{segment}/{action}".rstrip("/")


def file_request(file: IO[bytes], options: Mapping[str, object], progress: Progress | None) -> dict[str, Any]:
    """The arguments with which `send` streams a whole file."""
    size = file.seek(0, os.SEEK_END)
    return {
        "content": partial(_blocks, file, size, progress),
        "headers": {"Content-Type": "application/octet-stream", "Content-Length": str(size)},
        "params": {name: value for name, value in options.items() if value is not None},
    }


def idempotent(key: str | None) -> dict[str, str]:
    """The header under which a change takes effect once. With no `key`, that holds for this one call."""
    key = str(uuid.uuid4()) if key is None else key
    if not (isinstance(key, str) and key.isascii() and key.isprintable() and key and key == key.strip()):
        raise InvalidInput(
            "invalid_option", "idempotency_key must be printable ASCII text, with no space at either end."
        )
    return {_KEY: key}


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, UnicodeError):
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            return address
    raise InvalidInput("invalid_url", f"The server's address must look like {DEFAULT_URL}.")


def _authorization(api_key: str) -> dict[str, str]:
    key = api_key.strip()
    if not (key.isascii() and key.isprintable()):  # httpx would put the key in its own message
        raise InvalidInput("invalid_key", "The API key must be printable ASCII. Copy it again.")
    return {"Authorization": f"Bearer {key}"} if key else {}


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _pause(response: httpx.Response) -> float | None:
    """Seconds to wait before trying again, spread a little so that refused callers do not return at once."""
    if response.status_code not in (429, 503):
        return None
    asked = response.headers.get("Retry-After", "")
    try:
        seconds = (
            float(asked) if asked.isdecimal() else parsedate_to_datetime(asked).timestamp() - time.time()
        )
    except ValueError:
        return None
    return max(seconds, _SHORTEST_PAUSE) * random.uniform(1, 1.25)


def _blocks(file: IO[bytes], size: int, progress: Progress | None) -> Iterator[bytes]:
    file.seek(0)
    while block := file.read(min(_BLOCK_BYTES, size - file.tell())):
        yield block
        if progress:
            progress(file.tell(), size)
