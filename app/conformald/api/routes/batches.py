"""Many sets at once, as columns."""

from fastapi import Request, Response

from conformald.api.bodies import json_body
from conformald.api.openapi import operation
from conformald.api.routes.base import ModelName, answer, service_of, tagged_router
from conformald.schemas.columns import ColumnsAnswer, ColumnsRequest
from conformald.service.tasks.batches import for_columns

router = tagged_router("predictions")


@router.post(
    "/v1/models/{name}/predict-columns",
    **operation("predict", {200: ("An array for each field.", ColumnsAnswer)}, ColumnsRequest, (404, 409)),
)
async def predict_columns(name: ModelName, request: Request) -> Response:
    """The sets of `predict-batch` as one array for each field, which is smaller and quicker to read."""
    async with json_body(request) as body:
        return answer(await service_of(request).ask_batch(name, for_columns, body))
