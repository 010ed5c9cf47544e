"""Teaching a model more rows."""

from typing import Annotated

from fastapi import Header, Request, Response

from conformald.api.bodies import json_body
from conformald.api.openapi import operation
from conformald.api.routes.base import ModelName, answer, service_of, tagged_router
from conformald.modeling import ObservationsAnswer, ObservationsRequest

router = tagged_router("predictions")

_Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        description="Up to 255 printable ASCII characters, new for each body. A repeat of the request learns "
        "nothing, and gets the first answer with the header `Idempotent-Replayed: true`.",
        examples=["delivery-2041"],
    ),
]


@router.post(
    "/v1/models/{name}/observations",
    **operation(
        "admin", {200: ("The rows were learnt.", ObservationsAnswer)}, ObservationsRequest, errors=(404, 409)
    ),
)
async def observe(name: ModelName, request: Request, key: _Key = None) -> Response:
    """Learn labelled rows, keeping the tuned choices, and give each row's p-value from just before."""
    async with json_body(request) as body:
        observed = await service_of(request).observe_once(name, body, key)
    response = answer(observed.answer)
    if key is not None:  # tells a client that this server may be asked again
        response.headers["Idempotency-Key"] = key
        response.headers["Idempotent-Replayed"] = "true" if observed.replayed else "false"
    return response
