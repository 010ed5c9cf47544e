"""`conformald predict`."""

import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from conformald.cli import terminal
from conformald.cli.groups import Alphas, AsJson, ModelName, Reading, Server, given, panel
from conformald.cli.views import digits_for, number, print_first, set_text
from conformald.cli.witness import write_witness
from conformald.errors import ConformaldError

if TYPE_CHECKING:
    from conformald.cli.query_file import Queries
    from conformald.client import BatchAnswer, Client
    from conformald.schemas.answers import RowPrediction

_FEWEST_ROWS, _MOST_ROWS, _STEPS = 50, 2000, 50  # of a request, and of the progress bar

_sets = panel("Sets")


@dataclass(frozen=True, slots=True)
class Question:
    alphas: Alphas = None
    side: Annotated[Literal["both", "upper", "lower"], _sets("Where to bound the target.")] = "both"
    lower_bound: Annotated[float | None, _sets("The least that the target can be.")] = None
    upper_bound: Annotated[float | None, _sets("The most that the target can be.")] = None
    epsilon: Annotated[float | None, _sets("A duality gap at which to stop refining.")] = None
    method: Annotated[Literal["adaptive", "grid"], _sets("Which candidates are solved.")] = "adaptive"
    detail: Annotated[Literal["summary", "path", "witness"], _sets("What JSON shows of a proof.")] = "summary"

    def for_service(self) -> dict[str, Any]:
        return given(
            alphas=self.alphas,
            side=self.side,
            bounds=given(lower=self.lower_bound, upper=self.upper_bound) or None,
            epsilon=self.epsilon,
            method=self.method,
            detail=self.detail,
        )


def predict(
    model: ModelName,
    file: Annotated[
        Path | None, typer.Argument(help="The rows, in any format that `register` takes.")
    ] = None,
    *,
    x: Annotated[str | None, typer.Option("--x", help="One row as JSON, in place of a file.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", dir_okay=False, help="A .csv or .json file to write.")
    ] = None,
    witness: Annotated[
        Path | None, typer.Option(file_okay=False, help="A directory in which to leave what `verify` needs.")
    ] = None,
    as_json: AsJson = False,
    question: Question,
    reading: Reading,
    server: Server,
) -> None:
    """Predict a file of rows, or one row. A file gives a table on a terminal, and CSV elsewhere."""
    from conformald.cli import query_file, spreadsheet

    if (file is None) == (x is None):
        raise typer.BadParameter("give either a file of rows, or one row as --x.")
    if output:
        _check_output(output, file)
        as_json = as_json or output.suffix.lower() == ".json"
    options = question.for_service() | ({"detail": "witness"} if witness else {})
    with server.connect() as client:
        description = client.get_model(model)
        rows = (
            query_file.from_file(file, reading.for_reader(), description)
            if file
            else query_file.from_json(x or "")
        )
        batch = _ask(client, model, rows, options, from_file=file is not None)
    if witness:
        write_witness(witness, description, {"rows": rows.rows, **options}, batch)
    if output:
        text = terminal.as_json(batch) if as_json else spreadsheet.as_csv(rows, batch)
        # Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
        output.write_text(text, "utf-8" if text.isascii() else "utf-8-sig")
        terminal.complain("done", f"Wrote {str(output)!r}. Rows predicted: {len(rows.rows):,}.")
    elif as_json:
        terminal.print_json(batch)
    elif file and not sys.stdout.isatty():
        sys.stdout.write(spreadsheet.as_csv(rows, batch))
    else:
        headers = ["row", "alpha", "prediction", "set", "encloses", "slack"]
        print_first(headers, [_line(result) for result in batch.results], [*headers[:3], "slack"])
    _warn(batch)


def _check_output(output: Path, file: Path | None) -> None:
    """Refuse before the work what would fail, or do harm, after it."""
    if output.suffix.lower() in (".xlsx", ".xls", ".parquet", ".npz", ".tsv", ".jsonl"):
        fault = "only CSV and JSON are written; name a .csv or .json file."
    elif not output.parent.is_dir():
        fault = f"there is no directory {str(output.parent)!r}."
    elif file and output.is_file() and output.samefile(file):
        fault = "that is the file of rows; name another."
    else:
        return
    raise typer.BadParameter(fault, param_hint="--output")


def _ask(
    client: "Client", model: str, queries: "Queries", options: dict[str, Any], *, from_file: bool
) -> "BatchAnswer":
    size = min(max(len(queries.rows) // _STEPS, _FEWEST_ROWS), _MOST_ROWS)
    try:
        with terminal.progress("Predicting") as advance:
            return client.predict_batch(model, queries.rows, batch_size=size, progress=advance, **options)
    except ConformaldError as error:
        detail = _counted_from_one(error.detail)
        if from_file and error.code == "invalid_cell":
            detail += " To read such cells as missing, list them in missing_values."
        raise ConformaldError(error.code, detail) from None


def _line(result: "RowPrediction") -> list[str]:
    digits, proof = digits_for(result), result.certificate
    return [
        str(result.row + 1),
        number(result.alpha, 17),
        number(result.prediction, digits),
        set_text(result, digits),
        proof.encloses,
        "inf" if proof.slack is None else number(proof.slack, 2),
    ]


def _warn(batch: "BatchAnswer") -> None:
    """One line for each kind of warning, with the message of the first row that has it."""
    messages: dict[str, dict[int, str]] = defaultdict(dict)
    for result in batch.results:
        for warning in result.warnings:
            messages[warning.code].setdefault(result.row, warning.message)
    for by_row in messages.values():
        row, message = next(iter(by_row.items()))
        message = _counted_from_one(message)
        place = "" if message.startswith("Row ") else f"Row {row + 1}: "
        count = f" ({len(by_row):,} rows have such a warning.)" if len(by_row) > 1 else ""
        terminal.complain("warning", f"{place}{message}{count}")


def _counted_from_one(message: str) -> str:
    from conformald.client.messages import rename_rows

    return rename_rows(message, lambda row: f"Row {row + 1}")
