"""Questions to a fitted model."""

from typing import Any

from fastapi import Request, Response
from pydantic import BaseModel

from conformald import modeling
from conformald.api.access import Role, is_admin
from conformald.api.bodies import json_body
from conformald.api.openapi import operation
from conformald.api.routes.base import ModelName, answer, service_of, tagged_router

router = tagged_router("predictions")


def _question(role: Role, body: type[BaseModel], result: type[BaseModel], description: str) -> dict[str, Any]:
    return operation(role, {200: (description, result)}, body, errors=(404, 409))


@router.post(
    "/v1/models/{name}/predict",
    **_question("predict", modeling.PredictRequest, modeling.Prediction, "The set and its certificate."),
)
async def predict(name: ModelName, request: Request) -> Response:
    """The full conformal set for one row, proven to contain the exact one.

    `detail: "witness"` reveals the training residuals, so it needs an admin key.
    """
    async with json_body(request) as body:
        return answer(await service_of(request).predict(name, body, witness=is_admin(request)))


@router.post(
    "/v1/models/{name}/predict-batch",
    **_question("predict", modeling.BatchRequest, modeling.BatchAnswer, "A set for each row and alpha."),
)
async def predict_batch(name: ModelName, request: Request) -> Response:
    """The sets for many rows and levels, all from one version of the model, spread over the workers."""
    async with json_body(request) as body:
        return answer(await service_of(request).predict_batch(name, body, witness=is_admin(request)))


@router.post(
    "/v1/models/{name}/p-values",
    **_question("predict", modeling.PValuesRequest, modeling.PValuesAnswer, "Bounds for each candidate."),
)
async def p_values(name: ModelName, request: Request) -> Response:
    """Proven lower and upper bounds on the conformal p-value of each candidate target."""
    async with json_body(request) as body:
        return answer(await service_of(request).p_values(name, body))


@router.post(
    "/v1/models/{name}/evaluate",
    **_question("admin", modeling.EvaluateRequest, modeling.Evaluation, "How each method did."),
)
async def evaluate(name: ModelName, request: Request) -> Response:
    """Hold rows out, and compare full conformal, split conformal and the oracle. The model is not changed."""
    async with json_body(request) as body:
        return answer(await service_of(request).evaluate(name, body))
