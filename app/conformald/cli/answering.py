"""The two ways in which `predict` asks: with the file itself, or with its rows to get whole proofs."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from conformald.cli.groups import Reading
from conformald.cli.outputs import Form, json_lines, writing
from conformald.cli.terminal import complain, progress
from conformald.cli.witness import announce, leaving_witness
from conformald.client import BatchAnswer, Client, ModelDescription
from conformald.client.batches import in_parts, renumbered, same_version
from conformald.client.files import Warnings, on_disk, query_blocks
from conformald.client.messages import rename_rows
from conformald.errors import ConformaldError
from conformald.schemas.columns import FileFormat, FileWarning

if TYPE_CHECKING:
    import pyarrow as pa

Source = Path | list[Any] | dict[str, Any]  # a file, or one row

_FEWEST_ROWS, _MOST_ROWS, _STEPS = 50, 2000, 50  # of a request, and of the progress bar
_PART_BYTES = 8 << 20  # of one answer, which takes several times that once it is parsed


def by_file(
    client: Client,
    model: str,
    file: Path,
    reading: Reading,
    options: dict[str, Any],
    stage: Path,
    form: FileFormat,
) -> tuple[int, list[FileWarning]]:
    keywords = reading.for_service() | {name: value for name, value in options.items() if name != "detail"}
    with progress("Predicting") as advance:
        summary = client.predict_file(model, file, stage, format=form, progress=advance, **keywords)
    return summary.rows, summary.warnings


def by_rows(
    client: Client,
    name: str,
    source: Source,
    reading: Reading,
    options: dict[str, Any],
    stage: Path,
    form: Form,
    witness: Path | None,
) -> tuple[int, list[FileWarning]]:
    """The rows are held in memory. Their answers, which can be far larger, go to disk a part at a time."""
    model, warnings = client.get_model(name), Warnings()
    cells, rows = read_source(source, model, reading, warnings)

    def ask(part: list[Any]) -> BatchAnswer:
        return client.predict_batch(name, part, batch_size=len(part), **options)

    size = min(max(len(rows) // _STEPS, _FEWEST_ROWS), _MOST_ROWS)
    opening = []
    if options["detail"] != "summary":  # the first row tells how large a row's proofs are
        opening = [(0, first := ask(rows[:1]))]
        same_version(first, model.version)
        row_bytes = len(first.model_dump_json())
        size = min(size, max(1, _PART_BYTES // row_bytes))
        if witness:
            announce(witness, row_bytes * len(rows))
    with ExitStack() as stack:
        sinks = [stack.enter_context(writing(stack.enter_context(stage.open("wb")), form, cells))]
        if witness:
            answer = stack.enter_context(leaving_witness(witness, model, {"rows": rows, **options}))
            sinks.append(stack.enter_context(json_lines(answer)))
        advance = stack.enter_context(progress("Predicting"))
        rest = in_parts(ask, rows, size, advance, done=len(opening), version=model.version)
        for first_row, part in chain(opening, rest):
            warnings.add_results(renumbered(part, first_row).results)
            for add in sinks:
                add(part)
    return len(rows), warnings.listed()


def read_source(
    source: Source, model: ModelDescription, reading: Reading, warnings: Warnings
) -> tuple["pa.RecordBatch", list[Any]]:
    """The cells to copy beside the answers, and the rows to send."""
    import pyarrow as pa

    if not isinstance(source, Path):
        named = source if isinstance(source, dict) else {}
        return pa.record_batch(
            {_as_text(name): pa.array([_as_text(cell)], pa.string()) for name, cell in named.items()}
        ), [source]
    with on_disk(source) as file:
        cells, rows = zip(*query_blocks(file, model, reading.for_service(), warnings), strict=True)
    return pa.concat_batches(cells), list(chain.from_iterable(rows))


@contextmanager
def rows_from_one(*, in_file: bool) -> Iterator[None]:
    """Have a refusal count rows as people do."""
    try:
        yield
    except ConformaldError as error:
        detail = _counted_from_one(error.detail)
        if in_file and error.code == "invalid_cell" and "missing_values" not in detail:
            detail += " To read such cells as missing, list them in missing_values."
        raise ConformaldError(error.code, detail) from None


def warn_of(warnings: Iterable[FileWarning]) -> None:
    """One line for each kind of warning, with the message of the first row that has it."""
    for warning in warnings:
        message = _counted_from_one(warning.message)
        if warning.first_row is not None and not message.startswith("Row "):
            message = f"Row {warning.first_row + 1}: {message}"
        if warning.first_row is not None and warning.n_rows > 1:
            message += f" ({warning.n_rows:,} rows have such a warning.)"
        complain("warning", message)


def _counted_from_one(message: str) -> str:
    return rename_rows(message, lambda row: f"Row {row + 1}")


def _as_text(cell: object) -> Any:
    if cell is None:
        return None
    return (
        str(cell).lower() if isinstance(cell, bool) else str(cell).encode(errors="backslashreplace").decode()
    )
