"""A model's monitor, and one row's distribution."""

from fastapi import Request, Response

from conformald.api.bodies import json_body
from conformald.api.openapi import operation
from conformald.api.routes.base import ModelName, answer, service_of, tagged_router
from conformald.schemas.distribution import Distribution, DistributionRequest
from conformald.schemas.monitoring import Monitor
from conformald.service.tasks import monitoring

router = tagged_router("predictions")


@router.post(
    "/v1/models/{name}/distribution",
    **operation(
        "predict",
        {200: ("Quantiles and probabilities.", Distribution)},
        DistributionRequest,
        errors=(404, 409),
    ),
)
async def distribution(name: ModelName, request: Request) -> Response:
    """Proven limits for quantiles of a row's target, and bounds on its chance of being at most a value."""
    async with json_body(request) as body:
        return answer(await service_of(request).ask(name, monitoring.distribution, body))


@router.get(
    "/v1/models/{name}/monitor",
    **operation("predict", {200: ("Realised coverage and the drift alarm.", Monitor)}, errors=(404, 409)),
)
async def monitor(name: ModelName, request: Request) -> Response:
    """How the model's sets have covered its observations, and whether those have drifted."""
    return answer(await service_of(request).ask(name, monitoring.monitor))
