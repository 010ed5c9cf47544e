"""Where the sets of `predict` go, and in what form. Nothing is delivered until all of it is there."""

import codecs
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, BinaryIO, Literal

from pydantic_core import to_json

from conformald.atomic import replacing
from conformald.cli.views import MOST_LINES, digits_for, number, print_first, set_text
from conformald.client import BatchAnswer
from conformald.client.files import format_of
from conformald.schemas.answers import RowPrediction

if TYPE_CHECKING:
    import pyarrow as pa

Form = Literal["table", "json", "csv", "parquet"]
Add = Callable[[BatchAnswer], None]

_BLOCK_BYTES = 1 << 20


def form_of(output: Path | None, *, as_json: bool, is_piped: bool) -> Form:
    if as_json or (output and output.suffix.lower() == ".json"):
        return "json"
    return format_of(output) if output else "csv" if is_piped else "table"


@contextmanager
def staged(output: Path | None, form: Form) -> Iterator[Path]:
    """A file to fill, which then goes to `output` or to standard output."""
    beside = output.parent if output and (output.is_file() or not output.exists()) else None
    with TemporaryDirectory(prefix=".", dir=beside) as folder:
        stage = Path(folder, "sets")
        stage.touch()
        yield stage
        if output is None:
            with stage.open(encoding="utf-8", newline="") as text:
                shutil.copyfileobj(text, sys.stdout)
            return
        with stage.open("rb") as source, replacing(output) as sink:
            # Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
            if form == "csv" and not all(map(bytes.isascii, iter(lambda: source.read(_BLOCK_BYTES), b""))):
                sink.write(codecs.BOM_UTF8)
            source.seek(0)
            shutil.copyfileobj(source, sink, _BLOCK_BYTES)


@contextmanager
def writing(file: BinaryIO, form: Form, cells: "pa.RecordBatch") -> Iterator[Add]:
    """What takes the parts of a batch in order. `cells` are those of all its rows."""
    if form in ("json", "table"):
        with json_lines(file) if form == "json" else _table() as add:
            yield add
        return
    from conformald.tables.results import ResultWriter, SetColumns

    def add_lines(part: BatchAnswer) -> None:
        start, end = part.results[0].row, part.results[-1].row + 1
        writer.write(
            cells[start:end], SetColumns.of_results(part.results, len(part.results) // (end - start))
        )

    with ResultWriter(file, form) as writer:
        yield add_lines


@contextmanager
def json_lines(file: BinaryIO) -> Iterator[Add]:
    """The answer of `predict-batch` with one result a line, so that it can also be read a line at a time."""
    separator = b""

    def add(part: BatchAnswer) -> None:
        nonlocal separator
        if not separator:
            head = to_json(part, exclude={"results"}, ensure_ascii=True).removesuffix(b"}")
            separator = head + b',"results":[\n'
        for result in part.results:
            file.write(separator + to_json(result, ensure_ascii=True))
            separator = b",\n"

    yield add
    file.write(b"\n]}\n")


@contextmanager
def _table() -> Iterator[Add]:
    lines: list[dict[str, str]] = []
    total = 0

    def add(part: BatchAnswer) -> None:
        nonlocal total
        lines.extend(map(_line, part.results[: MOST_LINES - len(lines)]))
        total += len(part.results)

    yield add
    numeric = [name for name in lines[0] if name not in ("set", "encloses")]
    print_first(list(lines[0]), [list(line.values()) for line in lines], numeric, total)


def _line(result: RowPrediction) -> dict[str, str]:
    digits, proof = digits_for(result), result.certificate
    return {
        "row": str(result.row + 1),
        "alpha": number(result.alpha, 17),
        **({} if result.effective_alpha is None else {"adapted to": number(result.effective_alpha)}),
        "prediction": number(result.prediction, digits),
        "set": set_text(result, digits),
        "encloses": proof.encloses,
        "slack": "inf" if proof.slack is None else number(proof.slack, 2),
    }
