"""`conformald verify`."""

from pathlib import Path
from typing import Annotated

import typer

from conformald.cli import terminal
from conformald.cli.groups import AsJson, Reading
from conformald.cli.witness import ANSWER, MODEL, QUESTION
from conformald.errors import InvalidInput


def verify(
    data: Annotated[Path, typer.Argument(help="The file that the model was fitted on.")],
    witness: Annotated[
        Path,
        typer.Argument(
            help=f"A directory with {MODEL}, {QUESTION} and {ANSWER}, as `predict --witness` leaves."
        ),
    ],
    *,
    as_json: AsJson = False,
    reading: Reading,
) -> None:
    """Recompute the proof of an answer from the data. Nothing is solved, and no server is asked."""
    with terminal.progress("Verifying") as advance:
        from conformald.cli.audit import audit

        n_sets, faults = audit(data, reading.for_reader(), witness, advance)
    if as_json:
        terminal.print_json({"verified": not faults, "n_sets": n_sets, "faults": faults})
    elif faults:
        for fault in faults:
            terminal.say(fault)
    else:
        terminal.say(f"Verified: the gaps and the enclosure hold for {n_sets:,} of {n_sets:,} sets.")
    if faults:
        raise InvalidInput("not_verified", "The answer is not proven by these documents. Do not rely on it.")
