"""CSV that is safe to open in a spreadsheet."""

import json
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

# Where semicolons separate columns, a spreadsheet starts a cell after each of them.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-=+@＝＋－＠])""")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?%?")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# Cells that `_inert` would leave as they are, in the syntax of Arrow's matcher: most, but not all of them.
_HARMLESS = r"^(?:-[0-9][0-9.]*(?:[eE][-+]?[0-9]+)?|[0-9A-Za-z(\[][ -:<-~]*|)$"


def csv_header(names: Sequence[str]) -> bytes:
    return (",".join(_column(pa.array(names, pa.string())).to_pylist()) + "\n").encode()


def csv_lines(batch: pa.RecordBatch) -> pa.Buffer:
    """The rows, in UTF-8. A cell is quoted only if it must be."""
    *columns, last = map(_column, batch.columns)
    lines = _joined([*columns, _joined([last, "\n"], "")], ",")
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines), min_count=0).as_py()]


def _joined(parts: Sequence[pa.Array | str], separator: str) -> pa.Array:
    texts = [pa.scalar(part, pa.large_string()) if isinstance(part, str) else part for part in parts]
    return pc.binary_join_element_wise(*texts, pa.scalar(separator, pa.large_string()))


def _column(cells: pa.Array) -> pa.Array:
    texts = _as_text(cells).fill_null("")
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return texts
    doubtful = pc.invert(pc.match_substring_regex(texts, _HARMLESS))
    if doubtful.true_count:
        coded = texts.filter(doubtful).dictionary_encode()
        safe = pa.array(map(_inert, coded.dictionary.to_pylist()), texts.type)
        texts = pc.replace_with_mask(texts, doubtful, safe.take(coded.indices))
    needs_quotes = pc.match_substring_regex(texts, '[,"]')
    if not needs_quotes.true_count:
        return texts
    return pc.if_else(needs_quotes, _joined(['"', pc.replace_substring(texts, '"', '""'), '"'], ""), texts)


def _as_text(cells: pa.Array) -> pa.Array:
    if not isinstance(cells.type, pa.BaseExtensionType):
        try:
            return cells.cast(pa.large_string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, structures and raw bytes
            pass
    return pa.array(map(_value_text, cells.to_pylist()), pa.large_string())


def _value_text(value: object) -> str | None:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=_value_text)
    return value.hex() if isinstance(value, bytes) else None if value is None else str(value)


def _inert(text: str) -> str:
    """The text with control characters spelt out, and an apostrophe before what would run as a formula."""
    if _NUMBER.fullmatch(text):
        return text
    return _FORMULA.sub("'", _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text))
