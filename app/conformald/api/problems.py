"""Every error as an RFC 9457 problem document."""

from collections.abc import Iterable, Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ConfigDict
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match
from starlette.types import Receive, Scope, Send

from conformald import service
from conformald.errors import ConformaldError, Interrupted, InvalidInput, LimitExceeded
from conformald.schemas.base import Answer, example, field
from conformald.schemas.datasets import NAME_RULE
from conformald.service.pool import request_id

MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "1"}

_METHODS = ("GET", "HEAD", "PUT", "POST", "DELETE")
_MOST_FAULTS = 10
# The first class that an error belongs to gives its status. Any other error is a bug.
_STATUSES: dict[type[ConformaldError], int] = {
    service.Forbidden: 403,
    service.NotFound: 404,
    service.Damaged: 409,
    InvalidInput: 422,
    LimitExceeded: 422,
    service.Busy: 429,
    service.DeadlineExceeded: 504,
    service.StorageFull: 507,
    service.Unavailable: 503,
    service.StoreUnusable: 503,
    Interrupted: 503,
}


class FieldError(Answer):
    """One fault in a request."""

    message: str = field("What is wrong.", "Input should be a finite number")
    field: str = field("Where it is.", "X[3][1]")


class Problem(Answer):
    """An error, as RFC 9457 lays it out. Branch on `code`, and show `detail`."""

    model_config = example(
        {
            "type": "about:blank",
            "title": "Not Found",
            "status": 404,
            "code": "model_not_found",
            "detail": "There is no model named 'houses'.",
            "errors": [],
            "request_id": "3f2a9c1d5e7b4a60",
        }
    )

    type: str = field("Always `about:blank`: `code` tells the kinds apart.", "about:blank")
    title: str = field("Name of the HTTP status.", "Not Found")
    status: int = field("The HTTP status.", 404)
    code: str = field("Stable name of the condition.", "model_not_found")
    detail: str = field("The cause and the remedy.", "There is no model named 'houses'.")
    errors: list[FieldError] = field("The first faults of an invalid request, each with its place.", [])
    request_id: str | None = field("Finds the request in the server's log.", "3f2a9c1d5e7b4a60")


class InferenceProblem(Problem):
    """An error under `/v2`. Clients of the Open Inference Protocol look for `error`, in plain JSON."""

    model_config = ConfigDict(json_schema_extra=None)

    error: str = field("The same as `detail`.", "There is no model named 'houses'.")


def is_inference(path: str) -> bool:
    return f"{path}/".startswith("/v2/")


class ProblemResponse(Response):
    media_type = MEDIA_TYPE

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        headers: Mapping[str, str] | None = None,
        faults: Iterable[tuple[str, str]] = (),
    ) -> None:
        self._problem = Problem(
            type="about:blank",
            title=HTTPStatus(status).phrase,
            status=status,
            code=code,
            detail=detail,
            errors=[FieldError(field=place, message=message) for place, message in faults],
            request_id=request_id.get(),
        )
        super().__init__(self._problem.model_dump_json(), status, headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # For the log, which must not hold `detail`: it may quote cells.
        scope["problem_code"] = self._problem.code
        if is_inference(scope["path"].removeprefix(scope.get("root_path", ""))):
            problem = InferenceProblem(error=self._problem.detail, **dict(self._problem))
            self.body = problem.model_dump_json().encode()
            self.headers.update({"content-type": "application/json", "content-length": str(len(self.body))})
        await super().__call__(scope, receive, send)


class Refusal(ConformaldError):
    """An error of the HTTP layer itself, which knows its status."""

    def __init__(self, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(code, detail)
        self._status = status
        self._headers = headers

    def response(self) -> ProblemResponse:
        return ProblemResponse(self._status, self.code, self.detail, self._headers)


def add_problem_handlers(app: FastAPI) -> None:
    app.exception_handler(ConformaldError)(expected_failure)
    app.exception_handler(RequestValidationError)(_invalid_parameters)
    app.exception_handler(HTTPException)(_no_such_route)
    app.exception_handler(ClientDisconnect)(caller_left)


async def expected_failure(request: Request, error: ConformaldError) -> Response:
    if isinstance(error, Refusal):
        return error.response()
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 500)
    headers = {"Retry-After": str(getattr(error, "retry_after", 1))} if status in (429, 503) else None
    faults = error.problems if isinstance(error, service.InvalidBody) else ()
    return ProblemResponse(status, error.code, error.detail, headers, faults)


async def _invalid_parameters(request: Request, error: RequestValidationError) -> Response:
    errors = error.errors()[:_MOST_FAULTS]
    if errors[0]["loc"][0] == "path":
        return ProblemResponse(422, "invalid_name", NAME_RULE, faults=[("name", NAME_RULE)])
    faults = [
        (
            ".".join(map(str, fault["loc"][1:]))[:100],
            "This route has no such parameter; /docs lists them"
            if fault["type"] == "extra_forbidden"
            else fault["msg"],
        )
        for fault in errors
    ]
    detail = " ".join(f"Query parameter `{place}`: {message}." for place, message in faults)
    return ProblemResponse(422, "invalid_request", detail, faults=faults)


async def _no_such_route(request: Request, error: HTTPException) -> Response:
    path = request.scope["path"][:200]
    if error.status_code != 405:
        return ProblemResponse(
            404, "route_not_found", f"Nothing is served at {path}. /docs lists the routes."
        )
    allowed = ", ".join(_allowed_methods(request)) or "GET, HEAD"
    detail = f"{path} does not take {request.method}. It takes {allowed}."
    return ProblemResponse(405, "method_not_allowed", detail, {"Allow": allowed})


def _allowed_methods(request: Request) -> list[str]:
    """Of all the routes at this path, where Starlette names those of the first. None for static files."""
    if "app_root_path" in request.scope:
        return []
    probe = {key: request.scope[key] for key in ("type", "path", "root_path", "headers")}
    return [
        method
        for method in _METHODS
        if any(route.matches(probe | {"method": method})[0] is Match.FULL for route in request.app.routes)
    ]


async def caller_left(request: Request, error: ClientDisconnect) -> Response:
    """Nobody reads this answer. It marks the request in the log and the metrics, by nginx's convention."""
    return Response(status_code=499)
