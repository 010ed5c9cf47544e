"""Registering, describing and deleting datasets, and previewing files."""

from typing import Annotated

from fastapi import Query, Request, Response

from conformald.api.bodies import file_body, json_body
from conformald.api.openapi import Answers, operation
from conformald.api.routes.base import DatasetName, NameToChange, answer, saved, service_of, tagged_router
from conformald.api.routes.file_options import FileOptions, UploadOptions
from conformald.schemas.datasets import DatasetDescription, DatasetList, DatasetPreview, DatasetRequest

router = tagged_router("datasets")

_SAVED: Answers = {
    200: ("The dataset was replaced.", DatasetDescription),
    201: ("The dataset is new.", DatasetDescription),
}


@router.get("/v1/datasets", **operation("admin", {200: ("The datasets.", DatasetList)}))
async def list_datasets(request: Request) -> Response:
    """Every dataset in brief, by name."""
    return answer(service_of(request).list_datasets())


@router.put("/v1/datasets/{name}", **operation("admin", _SAVED, DatasetRequest))
async def put_dataset(name: NameToChange, request: Request) -> Response:
    """Register a table given as arrays or as records. Models keep the rows that they were fitted on."""
    async with json_body(request, "max_upload_bytes") as body:
        return saved(await service_of(request).put_dataset(name, body))


@router.put("/v1/datasets/{name}/file", **operation("admin", _SAVED, bytes))
async def upload_dataset(
    name: NameToChange, options: Annotated[UploadOptions, Query()], request: Request
) -> Response:
    """Register a CSV, TSV, JSON Lines, Parquet, xlsx or npz file. The format is told from the content."""
    reading = options.for_reader()
    async with file_body(request) as path:
        return saved(await service_of(request).put_dataset_file(name, path, options.target, reading))


@router.post("/v1/previews", **operation("admin", {200: ("How the file reads.", DatasetPreview)}, bytes))
async def preview_file(options: Annotated[FileOptions, Query()], request: Request) -> Response:
    """A file's columns and first rows as they would be read, before a target is chosen. Nothing is kept."""
    reading = options.for_reader()
    async with file_body(request) as path:
        return answer(await service_of(request).preview_file(path, reading))


@router.get(
    "/v1/datasets/{name}",
    **operation("admin", {200: ("The dataset.", DatasetDescription)}, errors=(404, 409, 422)),
)
async def get_dataset(name: DatasetName, request: Request) -> Response:
    """A dataset's columns, each with its type as read and its count of missing cells."""
    return answer(await service_of(request).get_dataset(name))


@router.delete(
    "/v1/datasets/{name}", **operation("admin", {204: ("It is gone.", None)}, errors=(404, 422, 507))
)
async def delete_dataset(name: NameToChange, request: Request) -> Response:
    """Delete a dataset. Models fitted on it go on serving."""
    await service_of(request).delete_dataset(name)
    return Response(status_code=204)
