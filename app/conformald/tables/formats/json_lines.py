"""JSON Lines, and a JSON array of records."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from conformald.errors import InvalidInput
from conformald.tables.formats.decoding import TextFile
from conformald.tables.formats.header import Row
from conformald.tables.options import TableLimits
from conformald.tables.words import clean, quote

_NESTED = frozenset({list, dict})
_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')


def starts_as_json(start: str) -> bool:
    return _OPENING.match("".join(map(_content, start.split("\n")))) is not None


@contextmanager
def json_rows(file: TextFile, limits: TableLimits) -> Iterator[tuple[list[str], Iterator[Row], str]]:
    """The names, which grow as the rows are read; the rows; and what their numbers count."""
    names: list[str] = []
    with file.open() as stream:
        lines: Iterator[tuple[int, str]] = enumerate(map(_content, stream), start=1)
        start, first = next((number, line) for number, line in lines if line)
        lines = chain([(start, first)], lines)
        if first.startswith("{") and first.rstrip(",").endswith("}") and not _wraps_records(first):
            records = ((number, _parse(line.rstrip(","), number)) for number, line in lines if line)
            yield names, _rows(records, names, "line", limits), "line"
            return
        document = _parse("\n".join(line for _, line in lines), start)
    listed = document.get("records") if isinstance(document, dict) else document
    if not isinstance(listed, list):
        raise InvalidInput(
            "invalid_shape", "The JSON file is not a table. Give one object a line, or an array of objects."
        )
    yield names, _rows(enumerate(listed, start=1), names, "record", limits), "record"


def _content(line: str) -> str:
    """The line, or nothing if it is a comment or a code fence."""
    line = line.strip(" \t\n\x1a\ufeff")
    return "" if line.startswith(("//", "#", "```")) else line


def _wraps_records(line: str) -> bool:
    return '"records"' in line and isinstance(_parse(line.rstrip(","), 1).get("records"), list)


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("an object has the same key twice")
    return record


_DECODER = json.JSONDecoder(
    object_pairs_hook=_unique_keys,
    parse_int=lambda digits: int(digits) if len(digits) < 100 else float(digits),
    parse_constant=lambda name: None if name == "NaN" else float(name),
    strict=False,
)


def _parse(text: str, first_line: int) -> Any:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        line, reason = first_line + error.lineno - 1, f"{error.msg}, at character {error.colno}"
    except (ValueError, RecursionError) as error:
        line, reason = (
            first_line,
            "it is nested too deeply" if isinstance(error, RecursionError) else str(error),
        )
    raise InvalidInput(
        "invalid_json",
        f"Line {line} is not valid JSON: {reason}. Give one complete object a line, or one array of objects.",
    )


def _rows(
    records: Iterable[tuple[int, Any]], names: list[str], unit: str, limits: TableLimits
) -> Iterator[Row]:
    """Each record's cells in the order of `names`, which grows as new keys appear."""
    keys: dict[str, None] = {}
    for count, (number, record) in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise InvalidInput(
                "invalid_shape",
                f"{unit.title()} {number} is {quote(record)}; a record is an object of cells by name.",
            )
        if not record.keys() <= keys.keys():
            new = [key for key in record if key not in keys]
            limits.check_shape(count, len(keys) + len(new) - 1)
            keys.update(dict.fromkeys(new))
            names += map(clean, new)
        if not _NESTED.isdisjoint(map(type, record.values())):
            key = next(key for key, cell in record.items() if type(cell) in _NESTED)
            raise InvalidInput(
                "invalid_cell",
                f"{unit.title()} {number} has {quote(record[key])} under {quote(key)}; a cell is one number, "
                "text, true, false or null. Give each value a key of its own.",
            )
        yield number, list(map(record.get, keys))
