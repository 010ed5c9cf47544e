"""`conformald predict`."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from conformald.cli.groups import Alphas, AsJson, ModelName, Reading, Server, given, one_row, panel
from conformald.cli.terminal import complain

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
    adapt: Annotated[bool, _sets("Adjust alpha from the misses among the observed rows.", "--adapt")] = False

    def for_service(self) -> dict[str, Any]:
        return given(
            alphas=self.alphas,
            side=self.side,
            bounds=given(lower=self.lower_bound, upper=self.upper_bound) or None,
            epsilon=self.epsilon,
            method=self.method,
            detail=self.detail,
            adapt=self.adapt or None,
        )


def predict(
    model: ModelName,
    file: Annotated[
        Path | None, typer.Argument(help="The rows, in any format that `register` takes.")
    ] = None,
    *,
    x: Annotated[str | None, typer.Option("--x", help="One row as JSON, in place of a file.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", dir_okay=False, help="A .csv, .parquet or .json file to write."),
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
    from conformald.cli import answering, outputs

    if (file is None) == (x is None):
        raise typer.BadParameter("give either a file of rows, or one row as --x.")
    if output:
        _check_output(output, file)
    form = outputs.form_of(output, as_json=as_json, is_piped=file is not None and not sys.stdout.isatty())
    options = question.for_service() | ({"detail": "witness"} if witness else {})
    with (
        server.connect() as client,
        answering.rows_from_one(in_file=file is not None),
        outputs.staged(output, form) as stage,
    ):
        if file and not witness and form in ("csv", "parquet"):
            n_rows, warnings = answering.by_file(client, model, file, reading, options, stage, form)
        else:
            source = file or one_row(x or "")
            n_rows, warnings = answering.by_rows(
                client, model, source, reading, options, stage, form, witness
            )
    if output:
        complain("done", f"Wrote {str(output)!r}. Rows predicted: {n_rows:,}.")
    answering.warn_of(warnings)


def _check_output(output: Path, file: Path | None) -> None:
    """Refuse before the work what would fail, or do harm, after it."""
    if output.suffix.lower() in (".xlsx", ".xls", ".npz", ".tsv", ".jsonl"):
        fault = "only CSV and JSON are written, or Parquet; name a .csv, .json or .parquet file."
    elif not output.parent.is_dir():
        fault = f"there is no directory {str(output.parent)!r}."
    elif file and output.is_file() and output.samefile(file):
        fault = "that is the file of rows; name another."
    else:
        return
    raise typer.BadParameter(fault, param_hint="--output")
