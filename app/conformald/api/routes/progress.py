"""Following a long request from another connection."""

from typing import Annotated

from fastapi import Path, Request, Response

from conformald.api.openapi import operation
from conformald.api.routes.base import answer, service_of, tagged_router
from conformald.schemas.progress import Progress

router = tagged_router("health")

RequestId = Annotated[str, Path(description="The `X-Request-ID` that it was sent with.", examples=["my-fit"])]


@router.get("/v1/progress/{name}", **operation("admin", {200: ("Its state.", Progress)}, errors=(404, 422)))
async def get_progress(name: RequestId, request: Request) -> Response:
    """How far a fit or other long request to this server has come."""
    return answer(service_of(request).pool.progress(name).model_dump_json().encode())
