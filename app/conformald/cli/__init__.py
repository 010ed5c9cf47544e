"""The `conformald` command. Each subcommand imports what is slow to load only when it runs."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from conformald.cli.bundles import export, import_
from conformald.cli.catalogue import delete, list_all, show
from conformald.cli.distribution import distribution
from conformald.cli.evaluate import evaluate
from conformald.cli.fit import fit, register
from conformald.cli.groups import with_groups
from conformald.cli.monitor import monitor, observe
from conformald.cli.predict import predict
from conformald.cli.serve import SERVE_OPTIONS, serve
from conformald.cli.store import store_app
from conformald.cli.terminal import complain
from conformald.cli.verify import verify
from conformald.cli.worker import WORKER_OPTIONS, worker
from conformald.errors import ConformaldError

__all__ = ["app", "main"]

app = typer.Typer(pretty_exceptions_enable=False, rich_markup_mode="markdown")
app.command(**SERVE_OPTIONS)(serve)
app.command(**WORKER_OPTIONS)(worker)
for command in (
    *(register, fit, predict, distribution, evaluate, observe, monitor, verify),
    *(list_all, show, delete, export, import_),
):
    app.command(command.__name__.removesuffix("_all").removesuffix("_"))(with_groups(command))
app.add_typer(store_app, name="store")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"conformald {version('conformald')}")
        raise typer.Exit


@app.callback()
def _describe(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Full conformal prediction sets with duality-gap certificates.

    With a server running, `conformald fit houses.csv --target price --preset auto` and then
    `conformald predict houses new.csv -o intervals.csv` lead from a table to intervals.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit. A failure is one line on standard error."""
    given = sys.argv[1:] if arguments is None else list(arguments)
    try:
        status = app(given or ["--help"], prog_name="conformald", standalone_mode=False) or 0
    except typer.TyperException as error:
        complain("error", error.format_message())
        status = error.exit_code
    except ConformaldError as error:
        hint = " This command sends the one in CONFORMALD_API_KEY." if error.code == "missing_key" else ""
        complain("error", error.detail + hint)
        status = 1
    except OSError as error:
        complain("error", f"{error.filename!r}: {error.strerror}." if error.filename else f"{error}.")
        status = 1
    sys.exit(status)
