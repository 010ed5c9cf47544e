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
    """Recompute the proof of an answer from the data. No server is asked."""
    with terminal.progress("Verifying") as advance:
        from conformald.cli.audit import audit

        n_sets, n_unproven, faults = audit(data, reading.for_reader(), witness, advance)
    if as_json:
        unproven = {"n_unproven": n_unproven} if n_unproven else {}
        terminal.print_json({"verified": not faults, "n_sets": n_sets, **unproven, "faults": faults})
    elif faults:
        for fault in faults:
            terminal.say(fault)
    elif n_unproven:
        terminal.say(
            f"Verified: the gaps hold for {n_sets:,} of {n_sets:,} sets, but {n_unproven:,} of them are "
            "marked unproven and may not enclose the exact set."
        )
    else:
        terminal.say(f"Verified: the gaps and the enclosure hold for {n_sets:,} of {n_sets:,} sets.")
    if faults:
        raise InvalidInput("not_verified", "The answer is not proven by these documents. Do not rely on it.")
