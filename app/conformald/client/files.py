"""Files of queries. Where the server cannot read one, it is read here and its rows are sent as JSON."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import TYPE_CHECKING, Any, BinaryIO

from conformald.client.batches import asker, counted_from, in_parts, joined_results, renumbered, same_version
from conformald.client.connection import Connection, Progress, file_request, route
from conformald.client.errors import ServiceError, lacks_route
from conformald.client.options import FileOptions
from conformald.client.results import BatchAnswer, ModelDescription
from conformald.notices import Notice
from conformald.schemas.answers import RowPrediction
from conformald.schemas.base import WarningMessage
from conformald.schemas.columns import FileFormat, FileSummary, FileWarning

if TYPE_CHECKING:
    import pyarrow as pa

_BLOCK_ROWS = 2_000
# Any other warning is about how a cell was written, which the rows that are sent no longer show.
_SEEN_BY_THE_SERVER = ("missing_value", "never_missing", "unseen_category")


class Warnings:
    """The warnings of a file's rows, one for each code, as `predict-file` sums them up."""

    def __init__(self) -> None:
        self._of_file: list[FileWarning] = []
        self._of_rows: dict[str, FileWarning] = {}

    def add_notices(self, notices: Iterable[Notice]) -> None:
        self._of_file += (
            FileWarning(code=n.code, message=n.message, first_row=None, n_rows=0) for n in notices
        )

    def add_results(self, results: Iterable[RowPrediction]) -> None:
        self.add_rows((each.row, warning) for each in results for warning in each.warnings)

    def add_rows(self, warned: Iterable[tuple[int, Notice | WarningMessage]]) -> None:
        """Warnings in the order of their rows."""
        seen = set()
        for row, each in warned:
            if each.code not in self._of_rows:
                self._of_rows[each.code] = FileWarning(
                    code=each.code, message=each.message, first_row=row, n_rows=0
                )
            self._of_rows[each.code].n_rows += (row, each.code) not in seen
            seen.add((row, each.code))

    def listed(self) -> list[FileWarning]:
        return [*self._of_file, *self._of_rows.values()]


@contextmanager
def on_disk(path: str | os.PathLike[str]) -> Iterator[Path]:
    """The file, or a copy of what a pipe holds: a retry, or telling a format, reads it more than once."""
    with Path(path).open("rb") as source:
        if source.seekable():
            yield Path(path)
            return
        with NamedTemporaryFile() as copy:
            shutil.copyfileobj(source, copy)
            copy.flush()
            yield Path(copy.name)


def query_blocks(
    path: Path, model: ModelDescription, reading: Mapping[str, Any], warnings: Warnings
) -> Iterator[tuple["pa.RecordBatch", list[Any]]]:
    """Some of the file's rows at a time: their own cells, and the queries that they make."""
    from conformald.tables import KnownColumns, ReadOptions, read_queries

    known = KnownColumns.of_inputs(model.inputs, model.target)
    with read_queries(path, known, ReadOptions.of(reading), block_rows=_BLOCK_ROWS) as file:
        for block in file:
            warnings.add_rows(
                (block.first_row + position, notice)
                for position, notices in sorted(block.encoded.row_notices.items())
                for notice in notices
                if notice.code not in _SEEN_BY_THE_SERVER
            )
            yield block.cells, known.as_json(block.encoded)
        warnings.add_notices(file.notices)


def format_of(output: str | os.PathLike[str]) -> FileFormat:
    return "parquet" if Path(output).suffix.lower() == ".parquet" else "csv"


def predict_file(
    connection: Connection,
    model: str,
    path: Path,
    sink: BinaryIO,
    format: FileFormat,
    options: Mapping[str, Any],
    progress: Progress | None,
) -> FileSummary:
    """`options` has the fields of a batch, and those that say how to read the file."""
    parameters = {"format": format, **options}
    parameters["alpha"] = parameters.pop("alphas")
    parameters |= {f"{side}_bound": end for side, end in (parameters.pop("bounds", None) or {}).items()}
    try:
        with path.open("rb") as file:
            request = file_request(file, parameters, progress)
            response = connection.send("POST", route("models", model, "predict-file"), sink=sink, **request)
        return connection.parse(response.headers.get("Conformald-Summary", ""), FileSummary)
    except ServiceError as error:
        if not (lacks_route(error) or error.status == 413):
            raise
    return _predict_blocks(connection, model, path, sink, format, options)


def _predict_blocks(
    connection: Connection,
    name: str,
    path: Path,
    sink: BinaryIO,
    format: FileFormat,
    options: Mapping[str, Any],
) -> FileSummary:
    from conformald.tables.results import ResultWriter, SetColumns

    reading = {key: value for key, value in options.items() if key in FileOptions.__annotations__}
    question = {key: value for key, value in options.items() if key not in reading}
    ask = asker(connection, name, "predict-batch", BatchAnswer, question)
    model = connection.call("GET", route("models", name), ModelDescription)
    warnings, done, effective = Warnings(), 0, None
    with ResultWriter(sink, format) as writer:
        for cells, rows in query_blocks(path, model, reading, warnings):
            with counted_from(done):
                part = renumbered(joined_results(in_parts(ask, rows, _BLOCK_ROWS, None), None), done)
            same_version(part, model.version)
            sets = SetColumns.of_results(part.results, len(question["alphas"]))
            writer.write(cells, sets)
            warnings.add_results(part.results)
            done, effective = done + len(rows), sets.effective_alphas
    return FileSummary(
        model=name, version=model.version, rows=done, effective_alphas=effective, warnings=warnings.listed()
    )
