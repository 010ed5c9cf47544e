"""The Open Inference Protocol over REST, which clients of KServe, Seldon and Triton speak."""

import asyncio
import re
import zlib
from functools import partial
from typing import Any

from fastapi import Request, Response

from conformald.api.bodies import binary_body
from conformald.api.openapi import operation
from conformald.api.routes import health
from conformald.api.routes.base import ModelName, answer, service_of, tagged_router
from conformald.api.runtime import runtime_of
from conformald.errors import InvalidInput
from conformald.schemas.inference import (
    InferAnswer,
    InferParameters,
    InferRequest,
    ModelMetadata,
    ModelReady,
    ServerHealth,
    ServerMetadata,
)
from conformald.service.pool import request_id
from conformald.service.tasks.inference.questions import Envelope, check_version, for_tensors, metadata
from conformald.service.tasks.results import to_json

router = tagged_router("inference")

_JSON_LENGTH = "Inference-Header-Content-Length"
_MODEL, _VERSION = "/v2/models/{name}", "/v2/models/{name}/versions/{version}"
_WINDOW_BITS = {"gzip": zlib.MAX_WBITS | 16, "deflate": zlib.MAX_WBITS}


def _about_a_model(description: str, kind: Any, *errors: int) -> dict[str, Any]:
    return operation("predict", {200: (description, kind)}, errors=(404, 422, *errors))


@router.get("/v2/health/live", **operation(None, {200: ("The server runs.", ServerHealth)}))
async def server_live(request: Request) -> Response:
    """Whether the server answers at all."""
    return answer(to_json(ServerHealth(live=True, ready=runtime_of(request).ready)))


@router.get("/v2/health/ready", **operation(None, {200: ("Predictions can be served.", ServerHealth)}))
async def server_ready(request: Request) -> Response:
    """Whether a worker can serve. Until then, the status is 503."""
    await health.ready(request)
    return await server_live(request)


@router.get("/v2/", include_in_schema=False)
@router.get("/v2", **operation("predict", {200: ("The server.", ServerMetadata)}))
async def server_metadata(request: Request) -> Response:
    """The server's name, release and extensions."""
    found = ServerMetadata(name="conformald", version=request.app.version, extensions=["binary_tensor_data"])
    return answer(to_json(found))


@router.get(_VERSION, include_in_schema=False)
@router.get(_MODEL, **_about_a_model("Its inputs and outputs.", ModelMetadata, 409, 429, 504))
async def model_metadata(name: ModelName, request: Request) -> Response:
    """A model's columns and outputs as tensors. `/versions/{version}` may follow the name in any route."""
    task = partial(metadata, version=request.path_params.get("version"))
    return answer(await service_of(request).ask(name, task))


@router.get(f"{_VERSION}/ready", include_in_schema=False)
@router.get(f"{_MODEL}/ready", **_about_a_model("It can be asked.", ModelReady))
async def model_ready(name: ModelName, request: Request) -> Response:
    """Whether the model exists and a worker can serve it."""
    check_version(service_of(request).store.registry.get("model", name), request.path_params.get("version"))
    await health.ready(request)
    return answer(to_json(ModelReady(name=name, ready=True)))


@router.post(f"{_VERSION}/infer", include_in_schema=False)
@router.post(
    f"{_MODEL}/infer", **operation("predict", {200: ("The sets.", InferAnswer)}, InferRequest, (404, 409))
)
async def infer(name: ModelName, request: Request) -> Response:
    """The sets of some rows at one level, with their certificates. Tensors may be JSON or binary."""
    if request.scope["query_string"] and any(
        key in InferParameters.model_fields for key in request.query_params
    ):
        raise InvalidInput("invalid_request", "Options go in the body's `parameters`, not in the URL.")
    length = request.headers.get(_JSON_LENGTH)
    if length is not None and not re.fullmatch("[0-9]{1,18}", length):
        raise InvalidInput("invalid_request", f"{_JSON_LENGTH} must be the length of the JSON, in bytes.")
    envelope = Envelope(
        request.path_params.get("version"),
        None if length is None else int(length),
        request.headers.get("content-encoding", "").lower() in _WINDOW_BITS,
        runtime_of(request).settings.max_body_bytes,
        request_id.get() or "",
    )
    async with binary_body(request) as body:
        read = partial(for_tensors, envelope=envelope)
        content, json_length = await service_of(request).ask_batch(name, read, body)
    headers = {} if json_length is None else {_JSON_LENGTH: str(json_length)}
    # Most HTTP libraries list every encoding unasked. A caller that names just one wants it.
    if (encoding := request.headers.get("accept-encoding", "").lower()) in _WINDOW_BITS:
        content = await asyncio.to_thread(zlib.compress, content, 1, _WINDOW_BITS[encoding])
        headers["Content-Encoding"] = encoding
    return Response(content, 200, headers, "application/octet-stream" if json_length else "application/json")
