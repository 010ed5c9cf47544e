"""`conformald list`, `show` and `delete`."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from conformald.cli.groups import AsJson, Server
from conformald.cli.terminal import print_json, print_table, say, warn
from conformald.cli.views import show_dataset, show_model, term

if TYPE_CHECKING:
    from conformald.client import DatasetSummary, ModelSummary

Kind = Annotated[Literal["model", "dataset"], typer.Argument(help="What the name is of.")]
Name = Annotated[str, typer.Argument(help="Its name.")]


def list_all(
    kind: Annotated[Literal["models", "datasets"], typer.Argument(help="What to list.")] = "models",
    *,
    as_json: AsJson = False,
    server: Server,
) -> None:
    """List the models or the datasets."""
    with server.connect() as client:
        found: list[Any] = client.list_models() if kind == "models" else client.list_datasets()
    if as_json:
        print_json({kind: found})
    elif not found:
        say(f"There are no {kind}. `conformald fit FILE --target COLUMN` makes a dataset and a model.")
    else:
        rows = [_model_line(item) if kind == "models" else _dataset_line(item) for item in found]
        print_table(list(rows[0]), [list(row.values()) for row in rows], ["version", "rows", "columns"])


def show(kind: Kind, name: Name, *, as_json: AsJson = False, server: Server) -> None:
    """Describe a model or a dataset."""
    with server.connect() as client:
        found: Any = client.get_model(name) if kind == "model" else client.get_dataset(name)
    if as_json:
        print_json(found)
    else:
        (show_model if kind == "model" else show_dataset)(found)
    warn(found.warnings)


def delete(kind: Kind, name: Name, *, as_json: AsJson = False, server: Server) -> None:
    """Delete a model or a dataset. Models keep the rows that they were fitted on."""
    with server.connect() as client:
        (client.delete_model if kind == "model" else client.delete_dataset)(name)
    if as_json:
        print_json({"deleted": kind, "name": name})
    else:
        say(f"Deleted the {kind} {name}.")


def _model_line(model: "ModelSummary") -> dict[str, str]:
    return {
        "model": model.name,
        "version": str(model.version),
        "dataset": model.dataset,
        "target": model.target,
        "rows": f"{model.n_rows:,}",
        "loss": term(model.loss),
        "penalty": term(model.penalty),
    }


def _dataset_line(dataset: "DatasetSummary") -> dict[str, str]:
    return {
        "dataset": dataset.name,
        "target": dataset.target,
        "rows": f"{dataset.n_rows:,}",
        "columns": f"{dataset.n_columns:,}",
    }
