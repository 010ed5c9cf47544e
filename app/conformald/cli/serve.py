"""`conformald serve`."""

from typing import Any

import typer

from conformald.errors import ConformaldError

# The flags, and their help, are generated from the server's settings.
SERVE_OPTIONS: dict[str, Any] = {
    "add_help_option": False,
    "context_settings": {"allow_extra_args": True, "ignore_unknown_options": True},
}


def serve(context: typer.Context) -> None:
    """Start the service."""
    # Imported here so that the other commands start without loading the server and the solvers.
    from conformald.api import read_settings, run_server

    try:
        run_server(read_settings(context.args))
    except ConformaldError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
