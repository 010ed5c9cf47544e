"""Full conformal prediction sets with duality-gap certificates."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Client", "ConformaldError", "ConnectionFailed", "ServiceError"]

if TYPE_CHECKING:
    from conformald.client import Client, ConformaldError, ConnectionFailed, ServiceError
else:
    # Every worker imports this package, and none of them needs an HTTP client.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("conformald.client"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
