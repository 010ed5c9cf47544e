"""Writing for people. Results go to standard output, and everything else to standard error.

Names and cells come from users' files, so nothing printed here is read as markup or reaches the
terminal as a control character.
"""

import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Protocol

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from conformald.cli.groups import Reading

if TYPE_CHECKING:
    from rich import progress as bars

    from conformald.client.watching import Watch
    from conformald.schemas.progress import Progress

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_READING = "|".join(field.name for field in fields(Reading))
# How the service's messages name a query parameter: "pass decimal=comma", "name it in category_columns".
_PARAMETER = rf"\b(?:(?:{_READING}|target)=|(?=[a-z]+_)(?:{_READING})\b|(?<=[Pp]ass )(?:{_READING}|target)\b)"
_UNLIMITED_WIDTH = 100_000


class Warned(Protocol):
    @property
    def message(self) -> str: ...


def printable(text: str) -> str:
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def say(line: str = "") -> None:
    print(printable(line))


def complain(kind: str, message: str) -> None:
    """One line on standard error, with query parameters spelt as the flags that set them."""
    from conformald.client.messages import reword

    message = reword(message, _PARAMETER, lambda found: f"--{found[0].replace('_', '-').replace('=', ' ')}")
    sys.stdout.flush()
    line = Text.assemble((f"{kind}:", "bold red" if kind == "error" else "yellow"), " ", printable(message))
    Console(stderr=True).print(line, soft_wrap=True)


def warn(warnings: Iterable[Warned]) -> None:
    for message in dict.fromkeys(warning.message for warning in warnings):
        complain("warning", message)


def as_json(answer: object) -> str:
    """Indented JSON in ASCII, so that it holds no control character either."""
    from pydantic_core import to_json

    return to_json(answer, indent=2, ensure_ascii=True).decode() + "\n"


def print_json(answer: object) -> None:
    sys.stdout.write(as_json(answer))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], numeric: Collection[str] = ()) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        table.add_column(Text(header), justify="right" if header in numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH).print(table)


@contextmanager
def progress(task: str) -> Iterator[Callable[[int, int], None]]:
    """A bar while the block runs, on a terminal only. It pulses while the share done is unknown."""
    with _display() as display:
        bar = display.add_task(task, total=None)
        # Short of the total, so that the clock runs on while the server reads what was sent.
        yield lambda done, total: display.update(bar, completed=min(done, 0.99 * total), total=total)


@contextmanager
def stages(task: str) -> Iterator["Watch | None"]:
    """The same, for work whose stages the server reports. Off a terminal there is nothing to watch with."""

    def watch(found: "Progress") -> None:
        stage = "waiting for a worker" if found.state == "queued" else found.stage
        (bar,) = display.tasks
        bar.total = None if found.fraction is None else 1  # `update` cannot take a total away
        description = f"{task}: {printable(stage)}" if stage else task
        display.update(bar.id, description=description, completed=min(found.fraction or 0, 0.99))

    with _display() as display:
        display.add_task(task, total=None)
        yield None if display.disable else watch


def _display() -> "bars.Progress":
    from rich import progress as bars

    return bars.Progress(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )
