"""Reading users' data into stored tables, and back."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from conformald.modeling import WarningMessage
from conformald.notices import Notice
from conformald.schemas.datasets import DatasetColumn, DatasetDescription, DatasetPreview, DatasetRequest
from conformald.service.jobs import Job, Workspace
from conformald.service.metrics import Tally
from conformald.service.parsing import parse
from conformald.service.store import FileReader
from conformald.service.store.files import disk_errors
from conformald.service.tasks.results import Made, to_json
from conformald.tables import Column, ReadOptions, Table, from_arrays, from_records, preview_file, read_file
from conformald.tables.table import pack_columns, pack_spelling, unpack_columns, unpack_spelling


def from_json(workspace: Workspace, job: Job[Made]) -> Made:
    limits = workspace.limits.table

    def check_size(rows: int, cells: int) -> None:
        limits.check_shape(rows, cells // max(1, rows) - 1)  # a record has the target too

    request = parse(DatasetRequest, job.body, check_size, lazy=True)
    if request.X is not None and request.y is not None:
        table = from_arrays(request.X, request.y, request.feature_names, limits)
    else:
        assert request.records is not None and request.target is not None
        table = from_records(request.records, request.target, limits)
    return _write_table(workspace, job, table)


def from_file(workspace: Workspace, job: Job[Made], *, target: str | None, options: ReadOptions) -> Made:
    assert isinstance(job.body, Path)
    with disk_errors():
        table = read_file(job.body, target, options, workspace.limits.table, scratch=job.body.parent)
    return _write_table(workspace, job, table)


def preview(workspace: Workspace, job: Job[bytes], *, options: ReadOptions) -> bytes:
    assert isinstance(job.body, Path)
    with disk_errors():
        seen = preview_file(job.body, options, workspace.limits.table, scratch=job.body.parent)
    return to_json(
        DatasetPreview(
            format=seen.format,
            sheets=list(seen.sheets),
            n_rows=seen.n_rows,
            columns=_describe(seen.columns),
            rows=seen.rows,
            warnings=WarningMessage.from_notices(seen.notices),
        )
    )


def read_table(reader: FileReader) -> Table:
    meta, arrays = reader.meta(), reader.arrays()
    notices = tuple(Notice(code, message) for code, message in meta["notices"])
    return Table(
        unpack_columns(meta["columns"]),
        arrays["cells"],
        meta["target"],
        arrays["target"],
        notices,
        unpack_spelling(meta.get("target_spelling")),
    )


def _write_table(workspace: Workspace, job: Job[Any], table: Table) -> Made:
    description = DatasetDescription(
        name="",
        n_rows=len(table.target),
        n_columns=len(table.columns),
        target=table.target_name,
        warnings=WarningMessage.from_notices(table.notices),
        columns=_describe(table.columns),
    )
    meta = {
        "columns": pack_columns(table.columns),
        "target": table.target_name,
        "target_spelling": pack_spelling(table.target_spelling),
        "notices": [[notice.code, notice.message] for notice in table.notices],
    }
    described = to_json(description, "name")
    arrays = {"cells": table.cells, "target": table.target}
    draft = workspace.writer(job).draft(to_json(description, "name", "columns"), described, meta, arrays)
    return Made(draft, described, Tally.of_warnings(description.warnings))


def _describe(columns: Iterable[Column]) -> list[DatasetColumn]:
    return [
        DatasetColumn(
            name=c.name, type=c.type, missing=c.missing, categories=sorted(c.categories), left_out=c.left_out
        )
        for c in columns
    ]
