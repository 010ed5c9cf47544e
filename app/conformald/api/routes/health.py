"""Probes and metrics."""

from typing import Literal

from fastapi import Request, Response
from prometheus_client import generate_latest

from conformald.api.openapi import operation
from conformald.api.problems import RETRY_SOON, Refusal
from conformald.api.routes.base import answer, service_of, tagged_router
from conformald.api.runtime import runtime_of
from conformald.schemas.base import Answer, field

router = tagged_router("health")


class Health(Answer):
    """A probe that passed."""

    status: Literal["ok"] = field("Always `ok`.", "ok")


_OK = Health(status="ok").model_dump_json().encode()


@router.head("/health/live", include_in_schema=False)
@router.get("/health/live", **operation(None, {200: ("The server runs.", Health)}))
async def live() -> Response:
    """Whether the server answers at all. It does while the workers warm up, too."""
    return answer(_OK)


@router.head("/health/ready", include_in_schema=False)
@router.get("/health/ready", **operation(None, {200: ("Predictions can be served.", Health)}))
async def ready(request: Request) -> Response:
    """Whether a worker can serve. Until then, the status is 503."""
    if not runtime_of(request).ready:
        raise Refusal(503, "not_ready", "No worker can serve yet. Ask again shortly.", RETRY_SOON)
    return answer(_OK)


@router.get("/metrics", **operation("predict", {200: ("Prometheus's text format.", str)}))
async def metrics(request: Request) -> Response:
    """Latency, queue, solves, gaps, warnings and worker restarts."""
    return Response(generate_latest(service_of(request).metrics), media_type="text/plain; version=0.0.4")
