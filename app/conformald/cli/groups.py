"""Options that several commands share, declared once as the fields of a dataclass."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from conformald.client import Client
    from conformald.tables import ReadOptions


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command with each dataclass parameter spread into its fields, since typer has no such groups."""
    own = signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    members = {name: signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def spread(**values: Any) -> None:
        built = {name: groups[name](**{key: values.pop(key) for key in members[name]}) for name in groups}
        command(**values, **built)

    parameters = [
        parameter.replace(kind=Parameter.KEYWORD_ONLY)
        for name in own
        for parameter in members.get(name, {name: own[name]}).values()
    ]
    spread.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


def given(**options: Any) -> dict[str, Any]:
    """The options that were given. The service has the defaults of the others."""
    return {name: value for name, value in options.items() if value is not None}


def one_row(text: str) -> list[Any] | dict[str, Any]:
    """The row that `--x` gives."""
    try:
        row = json.loads(text)
    except (ValueError, RecursionError):
        row = None
    if not isinstance(row, list | dict):
        example = """'{"area": 74, "garden": true}' or '[74, true]'"""
        raise typer.BadParameter(f"give one row as JSON, such as {example}.", param_hint="--x")
    return row


def panel(title: str) -> Callable[..., Any]:
    """A maker of options that `--help` lists under `title`."""

    def option(help: str, *flags: str, **details: Any) -> Any:
        return typer.Option(*flags, help=help, rich_help_panel=title, **details)

    return option


AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, with the HTTP API's fields.")]
ModelName = Annotated[str, typer.Argument(help="Name of the model.")]
Alphas = Annotated[
    list[float] | None,
    typer.Option("--alpha", help="Share of targets that a set may miss; 0.1 if omitted. Repeat for several."),
]

_server, _reading = panel("Server"), panel("Reading the file (told from its content if omitted)")


@dataclass(frozen=True, slots=True)
class Server:
    url: Annotated[
        str | None,
        _server(
            "Address of the server; CONFORMALD_URL or http://127.0.0.1:8000 if omitted. "
            "A key is read from CONFORMALD_API_KEY."
        ),
    ] = None
    retry_for: Annotated[float, _server("Seconds to keep asking a server that is busy.", min=0)] = 60

    def connect(self) -> "Client":
        from conformald.client import Client

        return Client(self.url, retry_for=self.retry_for)


@dataclass(frozen=True, slots=True)
class Reading:
    sheet: Annotated[str | None, _reading("Of a workbook: its name, or its number from 1.")] = None
    encoding: Annotated[str | None, _reading("Such as cp1252.")] = None
    delimiter: Annotated[str | None, _reading("A character, comma, semicolon, tab, pipe or space.")] = None
    decimal: Annotated[Literal["point", "comma"] | None, _reading("The decimal mark.")] = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _reading("Of day, month and year.")] = None
    header_row: Annotated[int | None, _reading("Line that names the columns; 0 if none does.")] = None
    footer_rows: Annotated[int | None, _reading("Filled rows to drop from the end.")] = None
    missing_values: Annotated[list[str] | None, _reading("Another spelling of missing. Repeatable.")] = None
    number_columns: Annotated[list[str] | None, _reading("A column of numbers. Repeatable.")] = None
    category_columns: Annotated[list[str] | None, _reading("A column of categories. Repeatable.")] = None
    text_columns: Annotated[list[str] | None, _reading("A column to leave out. Repeatable.")] = None

    def for_service(self) -> dict[str, Any]:
        return given(**asdict(self))

    def for_reader(self) -> "ReadOptions":
        from conformald.tables import ReadOptions

        return ReadOptions.of(self.for_service())
