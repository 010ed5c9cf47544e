"""Fitting, describing and deleting models."""

from fastapi import Request, Response

from conformald.api.bodies import json_body
from conformald.api.openapi import Answers, operation
from conformald.api.routes.base import ModelName, NameToChange, answer, saved, service_of, tagged_router
from conformald.modeling import ModelDescription, ModelSettings
from conformald.schemas.datasets import ModelList

router = tagged_router("models")

SAVED: Answers = {
    200: ("The model was replaced.", ModelDescription),
    201: ("The model is new.", ModelDescription),
}


@router.get("/v1/models", **operation("predict", {200: ("The models.", ModelList)}))
async def list_models(request: Request) -> Response:
    """Every model in brief, by name."""
    return answer(service_of(request).list_models())


@router.put("/v1/models/{name}", **operation("admin", SAVED, ModelSettings, errors=(404, 409)))
async def put_model(name: NameToChange, request: Request) -> Response:
    """Fit a model, tuning whatever is omitted. An earlier one of that name serves until this one is ready."""
    async with json_body(request) as body:
        return saved(await service_of(request).put_model(name, body))


@router.get(
    "/v1/models/{name}",
    **operation("predict", {200: ("The model.", ModelDescription)}, errors=(404, 409, 422)),
)
async def get_model(name: ModelName, request: Request) -> Response:
    """A model's settings as resolved, its coefficients, and the columns that a query must give."""
    return answer(await service_of(request).get_model(name))


@router.delete(
    "/v1/models/{name}", **operation("admin", {204: ("It is gone.", None)}, errors=(404, 422, 507))
)
async def delete_model(name: NameToChange, request: Request) -> Response:
    """Delete a model, and free its memory and disk."""
    await service_of(request).delete_model(name)
    return Response(status_code=204)
