"""A model as one file, out and in."""

import asyncio
import os
from collections.abc import AsyncIterator
from typing import BinaryIO

from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from conformald.api.bodies import file_body
from conformald.api.openapi import operation
from conformald.api.routes.base import ModelName, NameToChange, saved, service_of, tagged_router
from conformald.api.routes.models import SAVED

router = tagged_router("models")

_MEDIA_TYPE = "application/octet-stream"
_CONTENT = {_MEDIA_TYPE: {"schema": {"type": "string", "format": "binary", "description": "A bundle."}}}
_PIECE_BYTES = 1 << 20

_EXPORT = operation("admin", {200: ("The bundle.", None)}, errors=(404, 409, 422, 429, 504, 507))
_EXPORT["responses"][200]["content"] = _CONTENT
_IMPORT = operation("admin", SAVED, bytes)
_IMPORT["openapi_extra"]["requestBody"]["content"] = _CONTENT


@router.get("/v1/models/{name}/bundle", **_EXPORT)
async def export_model(name: ModelName, request: Request) -> Response:
    """The model as one file, with its training rows, to keep or to serve elsewhere."""
    file = await service_of(request).export_model(name)
    headers = {
        "Content-Length": str(os.fstat(file.fileno()).st_size),
        "Content-Disposition": f'attachment; filename="{name}.bundle"',
    }
    return StreamingResponse(_pieces(file), headers=headers, media_type=_MEDIA_TYPE)


@router.put("/v1/models/{name}/bundle", **_IMPORT)
async def import_model(name: NameToChange, request: Request) -> Response:
    """Store a bundle's model under this name. One that is damaged or inconsistent changes nothing."""
    service_of(request).check_writable()
    async with file_body(request) as path:
        return saved(await service_of(request).import_model(name, path))


async def _pieces(file: BinaryIO) -> AsyncIterator[bytes]:
    with file:
        while piece := await asyncio.to_thread(file.read, _PIECE_BYTES):
            yield piece
