"""`conformald observe` and `conformald monitor`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from conformald.cli.groups import AsJson, ModelName, Reading, Server
from conformald.cli.terminal import print_json, print_table, progress, say, warn
from conformald.cli.views import number

if TYPE_CHECKING:
    from conformald.client import Monitor


def observe(
    model: ModelName,
    file: Annotated[Path, typer.Argument(help="New rows with their targets, oldest first.")],
    *,
    idempotency_key: Annotated[
        str | None, typer.Option(help="Runs with the same key learn the rows only once.")
    ] = None,
    as_json: AsJson = False,
    reading: Reading,
    server: Server,
) -> None:
    """Learn rows whose targets have become known. All of them are learnt, or none."""
    from conformald.cli import answering
    from conformald.client.files import Warnings
    from conformald.schemas.description import ModelInput

    warnings = Warnings()
    with server.connect() as client, progress("Learning"):
        description = client.get_model(model)
        description.inputs.append(ModelInput(name=description.target, type="number", categories=[]))
        with answering.rows_from_one(in_file=True):
            _, records = answering.read_source(file, description, reading, warnings)
        answer = client.observe(model, records, idempotency_key=idempotency_key)
    if as_json:
        print_json(answer)
    else:
        say(f"Model {model}, version {answer.version}: {answer.n_rows:,} rows, {len(answer.p_values):,} new.")
    warn([*warnings.listed(), *answer.warnings])


def monitor(model: ModelName, *, as_json: AsJson = False, server: Server) -> None:
    """Show how often the observed rows were covered, and whether the data have drifted."""
    with server.connect() as client:
        state = client.monitor(model)
    (print_json if as_json else _show)(state)
    warn(state.warnings)


def _show(state: "Monitor") -> None:
    say(f"Model {state.model}, version {state.version}. Rows observed since the fit: {state.n_observed:,}.")
    if not state.n_observed:
        say(f"`conformald observe {state.model} FILE` sends rows whose targets have become known.")
        return
    drift = state.drift
    evidence = f"The evidence is {drift.evidence:.3g}, and the alarm is raised at 100."
    began = "" if drift.since is None else f" It most likely began at observed row {drift.since + 1:,}."
    say(f"The data have drifted. {evidence}{began}" if drift.alarm else f"No drift is found. {evidence}")
    say()
    headers = ["alpha", "promised", "covered", f"last {state.n_recent:,}", "with --adapt", "adapted alpha"]
    rows = [
        [
            number(level.alpha),
            *(f"{share:.1%}" for share in (1 - level.alpha, level.overall, level.recent, level.adapted)),
            number(level.effective_alpha, 3),
        ]
        for level in state.coverage
    ]
    print_table(headers, rows, headers)
