"""The rows to predict: from a file, or from `--x`."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from shutil import copyfileobj
from tempfile import NamedTemporaryFile
from typing import Any

import typer

from conformald.cli.terminal import warn
from conformald.client import ModelDescription
from conformald.errors import InvalidInput
from conformald.tables import Cell, ReadOptions, find_column, read_rows
from conformald.tables.words import fold


@dataclass(frozen=True, slots=True)
class Queries:
    """`rows` go to the service. `names` and `cells` are copied beside the answers."""

    rows: Sequence[Any]
    names: Sequence[str]
    cells: Sequence[Sequence[Cell]]


def from_json(text: str) -> Queries:
    try:
        row = json.loads(text)
    except (ValueError, RecursionError):
        row = None
    if not isinstance(row, list | dict):
        example = """'{"area": 74, "garden": true}' or '[74, true]'"""
        raise typer.BadParameter(f"give one row as JSON, such as {example}.", param_hint="--x")
    return (
        Queries([row], list(row), [list(row.values())]) if isinstance(row, dict) else Queries([row], [], [[]])
    )


def from_file(path: Path, options: ReadOptions, model: ModelDescription) -> Queries:
    """Columns are found by name, and those that the model does not use are only copied."""
    types: dict[str, Any] = {column.name: column.type for column in model.inputs}
    with on_disk(path) as file:
        table = read_rows(file, options, types=types)
        by_position = _is_unnamed(table.names) and not set(map(fold, types)) & set(map(fold, table.names))
        if by_position:
            lined_up = dict(zip(table.names, types.values(), strict=False))
            table = read_rows(file, options, types=lined_up if len(table.names) == len(types) else None)
    warn(table.notices)
    if by_position:
        return Queries(table.rows, table.names, table.rows)
    exact = {name: position for position, name in enumerate(table.names)}
    places = {name: exact[name] if name in exact else _find(table.names, name) for name in types}
    rows = [{name: row[place] for name, place in places.items()} for row in table.rows]
    return Queries(rows, table.names, table.rows)


@contextmanager
def on_disk(path: Path) -> Iterator[Path]:
    """The file, or a copy of what a pipe holds: telling a format takes more than one pass."""
    with path.open("rb") as source:
        if source.seekable():
            yield path
            return
        with NamedTemporaryFile() as copy:
            copyfileobj(source, copy)
            copy.flush()
            yield Path(copy.name)


def _is_unnamed(names: list[str]) -> bool:
    """Whether these are the names that a file without a header, or an npz file without names, is given."""
    positions = range(len(names))
    return names in ([f"column_{j + 1}" for j in positions], [f"x{j}" for j in positions])


def _find(names: list[str], wanted: str) -> int:
    try:
        return find_column(names, wanted, "model's column")
    except InvalidInput as error:
        remedy = "Rename a column, or add it; its cells may be empty."
        raise InvalidInput(error.code, f"{error.detail} {remedy}") from None
