"""Full conformal prediction sets with duality-gap certificates."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Client", "ConformaldError", "ConnectionFailed", "FullConformalRegressor", "ServiceError"]

if TYPE_CHECKING:
    from conformald.client import Client, ConformaldError, ConnectionFailed, ServiceError
    from conformald.estimator import FullConformalRegressor
else:
    # Workers need no HTTP client and a client needs no solvers, but both import this package.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        part = "estimator" if name == "FullConformalRegressor" else "client"
        return getattr(import_module(f"conformald.{part}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
