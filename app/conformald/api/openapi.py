"""The OpenAPI document, shaped for client generators.

Workers parse the bodies and write the answers, so a route only declares their schemas, through `operation`.
"""

import json
from functools import cache
from typing import Any

from fastapi import Depends, FastAPI, Response
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from conformald.api.access import Role, admin_only
from conformald.api.problems import MEDIA_TYPE, InferenceProblem, Problem, is_inference

Json = dict[str, Any]
Answers = dict[int, tuple[str, type[BaseModel | str | bytes] | None]]  # by status: its meaning and its body

_REFERENCE = "#/components/schemas/{model}"
_DESCRIPTION = """\
Full conformal prediction sets with duality-gap certificates.

Register a dataset, fit a model on it, then ask for sets. A null end of an interval is infinite. Errors are
RFC 9457 problem documents with a stable `code`. The examples use the `diabetes` model of
`conformald serve --demo`.
"""
_TAGS = {
    "predictions": "Questions to a fitted model.",
    "datasets": "Labelled tables.",
    "models": "Fits on a dataset.",
    "inference": "The Open Inference Protocol.",
    "health": "Probes and metrics.",
}
_SECURITY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer", "description": "An API key, if the server has any."},
    "api_key": {"type": "apiKey", "in": "header", "name": "X-API-Key", "description": "The same key."},
}
_ERRORS = {
    401: "The API key is missing or wrong.",
    403: "The key's role, the calling site or the Host header is not allowed.",
    404: "There is no dataset or model of that name.",
    408: "The body stalled.",
    409: "A stored file is damaged. Register or delete the named dataset or model.",
    413: "The body is too large.",
    415: "The body's type or encoding is not supported.",
    422: "The request is invalid or past a limit. `detail` names the place and the remedy.",
    429: "The queue is full.",
    500: "A bug in the service.",
    503: "The service cannot answer just now.",
    504: "The work passed its deadline, and was stopped.",
    507: "The disk is full. Nothing was changed.",
}
_RETRY_AFTER = {"description": "Seconds to wait before sending it again.", "schema": {"type": "integer"}}
_FILE = {
    "schema": {"type": "string", "format": "binary", "description": "The file's own bytes."},
    "example": "area,garden,agent,price\n61,no,Ada,210\n85,yes,Bo,340\n48,no,Cy,175\n102,yes,Di,405\n",
}

_referenced: dict[type[BaseModel], None] = {}


def operation(
    role: Role | None,
    answers: Answers,
    body: type[BaseModel] | type[bytes] | None = None,
    errors: tuple[int, ...] = (),
) -> Json:
    """Arguments for a route's decorator that declare, and enforce, who may call it with what."""
    statuses = {*errors, 500, 503}
    extra: Json = {"x-role": role} if role else {"security": []}
    if role:
        statuses |= {401, 403}
    if body:
        statuses |= {408, 413, 415, 422, 429, 504, 507}
        extra["requestBody"] = {"required": True, "content": _content(body)}
    responses: dict[int, Json] = {
        status: {"description": description} | ({"content": _content(kind)} if kind else {})
        for status, (description, kind) in answers.items()
    }
    return {
        "status_code": min(answers),
        "response_class": Response,
        "responses": responses | {status: {} for status in sorted(statuses)},
        "openapi_extra": extra,
        "dependencies": [Depends(admin_only)] if role == "admin" else [],
    }


def add_openapi(app: FastAPI) -> None:
    @cache
    def document() -> Json:
        return _build(app)

    app.openapi = document  # type: ignore[method-assign]

    @app.get("/openapi.json", include_in_schema=False)
    async def openapi() -> Response:
        return Response(json.dumps(document()), media_type="application/json")


def _reference(model: type[BaseModel]) -> Json:
    _referenced[model] = None
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def _content(kind: type[Any]) -> Json:
    if kind is bytes:
        return {"application/octet-stream": _FILE}
    if kind is str:
        return {"text/plain": {"schema": {"type": "string"}}}
    return {"application/json": {"schema": _reference(kind)}}


def _error(status: int, inference: bool) -> Json:
    content = _content(InferenceProblem) if inference else {MEDIA_TYPE: {"schema": _reference(Problem)}}
    response: Json = {"description": _ERRORS[status], "content": content}
    if status in (429, 503):
        response["headers"] = {"Retry-After": _RETRY_AFTER}
    return response


class _SchemaForGenerators(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False  # generators would name types after them, and collide

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value


def _build(app: FastAPI) -> Json:
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=_DESCRIPTION,
        routes=app.routes,
        tags=[{"name": name, "description": description} for name, description in _TAGS.items()],
    )
    errors: Json = {}
    for path, methods in document["paths"].items():
        for route in methods.values():
            _polish(route)
            errors |= _share_errors(route["responses"], is_inference(path))
    # FastAPI would drop the nulls from examples, so the schemas are made here.
    _, schemas = models_json_schema(
        [(model, "validation") for model in _referenced],
        ref_template=_REFERENCE,
        schema_generator=_SchemaForGenerators,
    )
    for schema in schemas["$defs"].values():
        for member in schema.get("properties", {}).values():
            _describe_default(member)
    document["components"] = {
        "schemas": dict(sorted(schemas["$defs"].items())),
        "responses": dict(sorted(errors.items())),
        "securitySchemes": _SECURITY_SCHEMES,
    }
    document["security"] = [{name: []} for name in _SECURITY_SCHEMES] + [{}]
    return document


def _share_errors(responses: Json, inference: bool) -> Json:
    """Replace each error by a reference, and give what they refer to."""
    shared = {}
    for status in responses:
        if int(status) in _ERRORS:
            name = f"{'Inference' if inference else ''}Error{status}"
            shared[name] = _error(int(status), inference)
            responses[status] = {"$ref": f"#/components/responses/{name}"}
    return shared


def _polish(route: Json) -> None:
    if route.get("x-role") == "admin":
        route["description"] += "\n\nNeeds an admin key, if the server has keys."
    for parameter in route.get("parameters", []):
        # A query string can leave a parameter out, but cannot make it null.
        schema = parameter["schema"]
        schema |= schema.pop("anyOf", [{}])[0]
        del schema["title"]
        if parameter["required"]:
            parameter["example"] = schema["examples"][0]  # Swagger UI fills its form from this one


def _describe_default(member: Json) -> None:
    """Move a default into words: openapi-typescript makes a property that has one required."""
    default = member.pop("default", None)
    if default is not None:
        member["description"] += f" Default: `{json.dumps(default)}`."
