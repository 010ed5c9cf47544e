"""`conformald export` and `import`."""

from pathlib import Path
from typing import Annotated

import typer

from conformald.cli.groups import AsJson, ModelName, Server
from conformald.cli.terminal import print_json, progress, say, warn

_SUFFIX = ".bundle"


def export(
    model: ModelName,
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="PATH", help="A file, or a folder to put MODEL.bundle in."),
    ] = ".",
    *,
    as_json: AsJson = False,
    server: Server,
) -> None:
    """Save a model as a bundle: one file, with its training rows."""
    path = Path(output)
    if output.endswith("/"):  # which a `Path` forgets
        path.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        path /= model + _SUFFIX
    with server.connect() as client:
        client.export_model(model, path)
    size = path.stat().st_size
    if as_json:
        print_json({"model": model, "file": str(path), "bytes": size})
    else:
        say(f"Wrote the model {model} to {path} ({size:,} bytes).")


def import_(
    file: Annotated[Path, typer.Argument(help="The bundle.")],
    name: Annotated[str | None, typer.Option(help="The model's name; the file's if omitted.")] = None,
    *,
    as_json: AsJson = False,
    server: Server,
) -> None:
    """Store a bundle's model, in place of any of that name."""
    with server.connect() as client, progress("Importing") as advance:
        model = client.import_model(name or file.stem, file, progress=advance)
    if as_json:
        print_json(model)
    else:
        say(f"Imported the model {model.name} as version {model.version}, with {model.n_rows:,} rows.")
    warn(model.warnings)
