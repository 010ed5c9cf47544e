"""A way past FastAPI's routing and dependencies, which cost more than a single prediction does."""

import re
from collections.abc import Iterable

from fastapi import Request
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from conformald.api.problems import caller_left, expected_failure
from conformald.errors import ConformaldError
from conformald.schemas.datasets import NAME_PATTERN

_OPERATIONS = ("predict", "predict_batch", "predict_columns", "infer")
_NAME = f"({NAME_PATTERN.strip('^$')})"


class Shortcut:
    """The innermost middleware. It calls a predicting route's own function, `(name, request)`, directly.

    Whatever is not plainly a request to such a route, such as one with an invalid name, goes the usual way.
    """

    def __init__(self, app: ASGIApp, routes: Iterable[BaseRoute]) -> None:
        self._app = app
        self._routes = [
            route
            for route in routes
            if isinstance(route, APIRoute) and route.name in _OPERATIONS and route.include_in_schema
        ]
        assert all(route.methods == {"POST"} and not route.dependencies for route in self._routes)
        self._match = re.compile("|".join(route.path.format(name=_NAME) for route in self._routes)).fullmatch

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or not (found := self._match(scope["path"])):
            return await self._app(scope, receive, send)
        index = found.lastindex or 0  # each route has one group, for the name
        route = scope["route"] = self._routes[index - 1]
        request = Request(scope, receive, send)
        try:
            response = await route.endpoint(found[index], request)
        except ConformaldError as error:
            response = await expected_failure(request, error)
        except ClientDisconnect as error:
            response = await caller_left(request, error)
        await response(scope, receive, send)
