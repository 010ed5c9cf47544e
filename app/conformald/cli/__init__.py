"""The `conformald` command."""

import typer

from conformald.cli.serve import SERVE_OPTIONS, serve

__all__ = ["app", "main"]

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)
app.command(**SERVE_OPTIONS)(serve)


@app.callback()
def _describe() -> None:
    """Full conformal prediction sets with duality-gap certificates."""


def main() -> None:
    app()
