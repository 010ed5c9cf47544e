"""The directory of documents that `predict --witness` writes and `verify` reads."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from rich.filesize import decimal

from conformald.atomic import replacing
from conformald.cli import terminal
from conformald.errors import LimitExceeded

if TYPE_CHECKING:
    from conformald.client import ModelDescription

MODEL, QUESTION, ANSWER = "model.json", "question.json", "answer.json"


def announce(directory: Path, size: int) -> None:
    """Say how many bytes the witness is likely to take, and refuse one that will not fit."""
    existing = next(folder for folder in (directory, *directory.absolute().parents) if folder.exists())
    free = shutil.disk_usage(existing).free
    if size > free:
        raise LimitExceeded(
            "witness_too_large",
            f"The witness would take about {decimal(size)}, and {str(directory)!r} has {decimal(free)} free. "
            "Prove fewer rows, or choose another directory.",
        )
    terminal.complain("note", f"The witness will take about {decimal(size)} in {str(directory)!r}.")


@contextmanager
def leaving_witness(
    directory: Path, model: "ModelDescription", question: dict[str, Any]
) -> Iterator[BinaryIO]:
    """The file for the answer. Unless the block succeeds, the directory's documents stay as they were."""
    directory.mkdir(parents=True, exist_ok=True)
    with (
        replacing(directory / ANSWER) as answer,
        replacing(directory / MODEL) as described,
        replacing(directory / QUESTION) as asked,
    ):
        described.write(terminal.as_json(model).encode())
        asked.write(terminal.as_json(question).encode())
        yield answer
