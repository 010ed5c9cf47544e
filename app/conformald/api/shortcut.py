"""A way past FastAPI's routing and dependencies, which cost more than a single prediction does."""

import re

from fastapi import Request
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from conformald.api.problems import caller_left, expected_failure
from conformald.errors import ConformaldError
from conformald.schemas.datasets import NAME_PATTERN


class Shortcut:
    """The innermost middleware. It calls one route's own function, `(name, request)`, directly.

    Whatever is not plainly a request to that route, such as one with an invalid name, goes the usual way.
    """

    def __init__(self, app: ASGIApp, route: APIRoute) -> None:
        assert route.methods == {"POST"}
        assert not route.dependencies
        self._app = app
        self._route = route
        self._match = re.compile(route.path.format(name=f"({NAME_PATTERN.strip('^$')})")).fullmatch

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route = self._route
        if scope.get("method") != "POST" or not (found := self._match(scope["path"])):
            return await self._app(scope, receive, send)
        scope["route"] = route
        request = Request(scope, receive, send)
        try:
            response = await route.endpoint(found[1], request)
        except ConformaldError as error:
            response = await expected_failure(request, error)
        except ClientDisconnect as error:
            response = await caller_left(request, error)
        await response(scope, receive, send)
