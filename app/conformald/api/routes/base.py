"""What the routes share."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response

from conformald.api.runtime import runtime_of
from conformald.schemas.datasets import NAME_PATTERN
from conformald.service import Saved, Service


def tagged_router(tag: str) -> APIRouter:
    """A router whose operation ids are the names of its functions."""
    return APIRouter(tags=[tag], generate_unique_id_function=lambda route: route.name)


def _name(description: str, example: str) -> Any:
    return Path(description=description, pattern=NAME_PATTERN, examples=[example])


DatasetName = Annotated[str, _name("Name of the dataset.", "diabetes")]
ModelName = Annotated[str, _name("Name of the model.", "diabetes")]
# Trying the examples that replace or delete must not harm the demo.
NameToChange = Annotated[str, _name("Letters, digits, dots, hyphens and underscores.", "example")]


def service_of(request: Request) -> Service:
    return runtime_of(request).service


def answer(content: bytes, status: int = 200) -> Response:
    """JSON that the service has already written."""
    return Response(content, status, media_type="application/json")


def saved(result: Saved) -> Response:
    return answer(result.description, 201 if result.created else 200)
