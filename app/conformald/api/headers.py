"""A request's headers, decoded once for all the layers that read them."""

from starlette.types import Scope


def headers_of(scope: Scope) -> dict[str, str]:
    """By lower-case name. Of a repeated header, the first counts."""
    headers: dict[str, str] | None = scope.get("decoded_headers")
    if headers is None:
        headers = scope["decoded_headers"] = {
            name.decode("latin-1"): value.decode("latin-1") for name, value in reversed(scope["headers"])
        }
    return headers
