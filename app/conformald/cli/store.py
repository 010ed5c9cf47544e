"""`conformald store check`, `repair` and `backup`. They work on the data directory, with no server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from conformald.cli.groups import AsJson
from conformald.cli.terminal import print_json, say

if TYPE_CHECKING:
    from conformald.service.store.maintenance import Report

store_app = typer.Typer(help="Check, repair or back up a data directory.", rich_markup_mode="markdown")

DataDir = Annotated[Path, typer.Option(envvar="CONFORMALD_DATA_DIR", help="The server's data directory.")]

_DEFAULT = Path("conformald-data")


@store_app.command()
def check(data_dir: DataDir = _DEFAULT, as_json: AsJson = False) -> None:
    """Read every file, and say what is damaged or lost. Servers may be running."""
    from conformald.service.store import maintenance

    _conclude("Checked", maintenance.check(data_dir), as_json)


@store_app.command()
def repair(data_dir: DataDir = _DEFAULT, as_json: AsJson = False) -> None:
    """Rebuild the catalogue from the files, and delete nothing. Stop the servers first."""
    from conformald.service.store import maintenance

    _conclude("The store has", maintenance.repair(data_dir), as_json)


@store_app.command()
def backup(
    destination: Annotated[Path, typer.Argument(help="A new directory.")],
    data_dir: DataDir = _DEFAULT,
    as_json: AsJson = False,
) -> None:
    """Copy the store to a new data directory. Servers may be running."""
    from conformald.service.store import maintenance

    _conclude("Backed up", maintenance.backup(data_dir, destination), as_json)


def _conclude(done: str, report: "Report", as_json: bool) -> None:
    if as_json:
        print_json(report._asdict())
    else:
        for line in (*report.faults, *report.notes):
            say(line)
        held = f"{_counted(report.datasets, 'dataset')} and {_counted(report.models, 'model')}"
        say(f"{done} {held}, with {_counted(len(report.faults), 'fault')}.")
    if report.faults:
        raise typer.Exit(1)


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"
