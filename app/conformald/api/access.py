"""Who may ask what: API keys in two roles, and defences against pages of other sites."""

import hashlib
import hmac
import ipaddress
from contextlib import suppress
from functools import lru_cache
from typing import Literal
from urllib.parse import urlsplit

from fastapi import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from conformald.api.configuration import Settings, split_list
from conformald.api.headers import headers_of
from conformald.api.problems import Refusal

Role = Literal["predict", "admin"]

_KEYED_PATHS = ("/v1/", "/v2", "/metrics")
_PROBES = ("/health/", "/v2/health/")
_SAFE_METHODS = frozenset({"GET", "HEAD", "OPTIONS"})


class Access:
    """Turns a request away before its body is read, or leaves the caller's role in the scope."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._keys = [
            (_digest(key), role)
            for role, keys in (("predict", settings.predict_keys), ("admin", settings.admin_keys))
            for key in split_list(keys)
        ]
        self._origins = split_list(settings.allowed_origins)
        hosts = split_list(settings.allowed_hosts.lower())
        self._hosts = {*hosts, settings.host.lower(), "localhost"}
        # A page that rebinds its name to this server has no key, so with keys the name does not matter.
        self._any_host = "*" in hosts or (settings.has_keys and not hosts)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            headers = headers_of(scope)
            path = scope["path"].removeprefix(scope.get("root_path", ""))
            try:
                is_probe = path.startswith(_PROBES)  # they come under any name, and learn nothing
                if not is_probe:
                    self._check_host(headers)
                if scope["method"] not in _SAFE_METHODS:
                    self._check_site(headers)
                if path.startswith(_KEYED_PATHS) and not is_probe:
                    scope["role"] = self._identify(headers)
            except Refusal as refusal:
                return await refusal.response()(scope, receive, send)
        await self._app(scope, receive, send)

    def _check_host(self, headers: dict[str, str]) -> None:
        """DNS rebinding needs a name of the attacker's own, so an address is always safe."""
        if self._any_host or "host" not in headers:
            return
        name, is_address = _parse_host(headers["host"])
        if not is_address and name not in self._hosts:
            raise Refusal(
                403,
                "unknown_host",
                f"This server does not answer to the name {name!r:.100}. "
                "Call it by its address, or add the name to the setting allowed_hosts.",
            )

    def _check_site(self, headers: dict[str, str]) -> None:
        """Browsers say where a request comes from. Other callers say nothing, and pass."""
        origin, site = headers.get("origin"), headers.get("sec-fetch-site")
        if site is not None:
            is_own = site in ("same-origin", "none")
        else:
            is_own = origin is None or origin.partition("://")[2] == headers.get("host")
        if not is_own and origin not in self._origins:
            raise Refusal(
                403,
                "cross_site_request",
                "A page of another site may not send this request. "
                "If the page is yours, add its origin to the setting allowed_origins.",
            )

    def _identify(self, headers: dict[str, str]) -> str:
        if not self._keys:
            return "admin"
        scheme, _, token = headers.get("authorization", "").partition(" ")
        key = headers.get("x-api-key") or (token.strip() if scheme.lower() == "bearer" else "")
        offered = _digest(key)
        # Every key is compared, at one length, so the time taken says nothing about any of them.
        roles = [role for digest, role in self._keys if hmac.compare_digest(digest, offered)]
        if not roles:
            cause = "The API key is not one of this server's" if key else "This server needs an API key"
            raise Refusal(
                401,
                "invalid_key" if key else "missing_key",
                f"{cause}. Send a valid one as `Authorization: Bearer KEY`.",
                {"WWW-Authenticate": "Bearer"},
            )
        return roles[-1]


def is_admin(request: Request) -> bool:
    return request.scope.get("role") == "admin"


async def admin_only(request: Request) -> None:
    if not is_admin(request):
        raise Refusal(403, "admin_required", "This route needs an admin key. The one sent may only predict.")


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()


@lru_cache(maxsize=64)
def _parse_host(header: str) -> tuple[str, bool]:
    """The name in a Host header, and whether it is an IP address."""
    name = header
    with suppress(ValueError):
        name = urlsplit(f"//{header}").hostname or header
        ipaddress.ip_address(name)
        return name, True
    return name, False
