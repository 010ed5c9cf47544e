"""The routes. Every module here that has a `router` is served."""

import pkgutil
from importlib import import_module

from starlette.routing import BaseRoute

_FIRST = ("health", "predictions", "datasets", "models")  # the order of the API reference


def all_routes() -> list[BaseRoute]:
    names = dict.fromkeys([*_FIRST, *(module.name for module in pkgutil.iter_modules(__path__))])
    modules = (import_module(f"{__name__}.{name}") for name in names)
    return [route for module in modules if hasattr(module, "router") for route in module.router.routes]
