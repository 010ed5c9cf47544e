"""Files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A hidden file that takes the place of `path` if the block succeeds. A pipe is just opened."""
    if Path(path).exists() and not Path(path).is_file():
        with Path(path).open("wb") as file:
            yield file
        return
    final = Path(path).resolve()
    partial = final.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with _created(partial, path) as file:
            if final.exists():
                shutil.copymode(final, partial)
            yield file
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)


def _created(partial: Path, asked: str | os.PathLike[str]) -> BinaryIO:
    try:
        return partial.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(asked)) from None
