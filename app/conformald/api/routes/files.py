"""Predicting a whole file."""

import asyncio
import json
import os
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated, BinaryIO

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

from conformald.api.bodies import file_body
from conformald.api.openapi import operation
from conformald.api.routes.base import ModelName, service_of, tagged_router
from conformald.api.routes.file_options import FileOptions
from conformald.api.runtime import runtime_of
from conformald.schemas.base import field
from conformald.schemas.columns import AlphaNumeral, FileFormat, FileSummary, FlatSetOptions
from conformald.service.file_answers import FileQuestion, answer_file

router = tagged_router("predictions")

_MEDIA_TYPES = {"csv": "text/csv", "parquet": "application/vnd.apache.parquet"}
_BYTES = "application/octet-stream"
_FILE = {"type": "string", "format": "binary"}
_PIECE_BYTES = 1 << 20
_SUMMARY_BYTES = 3000  # proxies refuse answers with more than a few thousand bytes of headers
_EXAMPLE = "age,sex,bmi,bp,s1,s2,s3,s4,s5,s6\n59,2,32.1,101,157,93.2,38,4,4.86,87\n"


class PredictFileOptions(FileOptions, FlatSetOptions):
    alpha: list[AlphaNumeral] = field(
        "Miscoverage level, 0.1 if omitted. Repeat the parameter for each.",
        [0.1],
        default_factory=lambda: [0.1],
    )
    format: FileFormat = field("The format of the answer.", "csv", default="csv")


_OPERATION = operation("predict", {200: ("The rows with their sets.", bytes)}, bytes, errors=(404, 409))
_OPERATION["openapi_extra"]["requestBody"]["content"] = {_BYTES: {"schema": _FILE, "example": _EXAMPLE}}
_OPERATION["responses"][200]["content"] = {_BYTES: {"schema": _FILE}}
_OPERATION["responses"][200]["headers"] = {
    "Conformald-Summary": {
        "description": "JSON: the model's version, the count of rows, and a warning of each code.",
        "schema": {"type": "string"},
    }
}


@router.post("/v1/models/{name}/predict-file", **_OPERATION)
async def predict_file(
    name: ModelName, options: Annotated[PredictFileOptions, Query()], request: Request
) -> Response:
    """Send a table in any format that uploads take. Its rows come back with their sets, as CSV or Parquet.

    `max_batch_size` does not apply. The answer starts once every row has its set, so it is never a part.
    """
    service = service_of(request)
    question = FileQuestion(options.alpha, options.for_sets(), options.for_reader(), options.format)
    async with file_body(request) as path:
        file, summary = await answer_file(service, name, path, question)
    headers = {
        "Content-Length": str(os.fstat(file.fileno()).st_size),
        "Content-Disposition": f'attachment; filename="{name}-sets.{options.format}"',
        "Conformald-Summary": _header(summary),
    }
    # Generated clients can take only one type from a route, so the format's own is for those who name it.
    own = _MEDIA_TYPES[options.format]
    media_type = own if own in request.headers.get("accept", "") else _BYTES
    return _Download(file, headers, media_type, runtime_of(request).settings.body_timeout)


def _header(summary: FileSummary) -> str:
    """In ASCII, with the longest messages cut until it fits."""
    document = summary.model_dump()
    while (
        len(text := json.dumps(document, separators=(",", ":")).replace("\x7f", "\\u007f")) > _SUMMARY_BYTES
    ):
        longest = max(document["warnings"], key=lambda warning: len(warning["message"]), default=None)
        if longest is None or len(longest["message"]) < 20:
            break
        longest["message"] = longest["message"][: len(longest["message"]) * 2 // 3] + "..."
    return text


class _Download(StreamingResponse):
    """Sends an open file and closes it, which frees its room, also if the caller leaves or stops reading."""

    def __init__(self, file: BinaryIO, headers: dict[str, str], media_type: str, patience: float) -> None:
        self._file, self._patience = file, patience
        super().__init__(self._pieces(), headers=headers, media_type=media_type)

    async def _pieces(self) -> AsyncIterator[bytes]:
        while piece := await asyncio.to_thread(self._file.read, _PIECE_BYTES):
            yield piece

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            async with asyncio.timeout(self._patience):
                await send(message)

        with self._file, suppress(TimeoutError):
            await super().__call__(scope, receive, send_in_time)
