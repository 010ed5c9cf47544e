"""The long arrays of numbers in a request's JSON, which are read apart, with no object for each number."""

import re
import secrets
from typing import Any

import numpy as np
import orjson

from conformald.arrays import Floats
from conformald.interrupt import checkpoint
from conformald.service.outline import PIECE_BYTES
from conformald.service.tasks.batch_bodies import as_matrix

Span = tuple[int, int]  # what lies between an array's brackets

_SHORTEST = 1024
_MOST_ARRAYS = 100_000
_DATA = re.compile(rb'"data"\s*:\s*\[')
_NESTED = re.compile(rb"\s*\[")


class NumberArrays:
    """`rest` is the text with a token in the place of each such array."""

    def __init__(self, text: bytes) -> None:
        self._text = text
        self._spans: dict[str, Span] = {}
        kept, start, at = [], 0, 0
        for _ in range(_MOST_ARRAYS if len(text) > _SHORTEST else 0):
            if not (opening := _DATA.search(text, at)):
                break
            at = opening.end()
            if (end := self._closing(at)) is not None:
                self._spans[token := secrets.token_hex(16)] = at, end
                kept += [text[start:at], orjson.dumps(token)]
                start = at = end
        self.rest = b"".join([*kept, text[start:]])

    def span_of(self, data: list[Any] | None) -> Span | None:
        return self._spans.get(data[0]) if data and isinstance(data[0], str) else None

    def count(self, span: Span) -> int:
        return self._text.count(b",", *span) + 1

    def read(self, span: Span, width: int) -> Floats | None:
        """Flat, or in rows of that width. Null and NaN are missing. None for anything else."""
        (start, end), pieces = span, []
        is_nested = bool(_NESTED.match(self._text, start))
        while start <= end:
            checkpoint()
            cut = self._text.find(b"]", start + PIECE_BYTES, end) if is_nested else start + PIECE_BYTES
            cut = end if cut < 0 or (comma := self._text.find(b",", cut, end)) < 0 else comma
            cells = _numbers(b"[%b]" % self._text[start:cut], width if is_nested else None)
            if cells is None:
                return None
            pieces.append(cells.ravel())
            start = cut + 1
        return np.concatenate(pieces)

    def _closing(self, start: int) -> int | None:
        """Where the array ends, if it is long and has no text, object, boolean or `Infinity`."""
        stop = len(self._text)
        for letter in b'"{}tf':
            found = self._text.find(letter, start, stop)
            stop = stop if found < 0 else found
        end = self._text.rfind(b"]", start, stop)
        if end - start < _SHORTEST:
            return None
        is_flat = self._text.find(b"[", start, end) < 0 and self._text.find(b"]", start, end) < 0
        is_closed = is_flat or self._text.count(b"[", start, end) == self._text.count(b"]", start, end)
        return end if is_closed else None


def _numbers(text: bytes, width: int | None) -> Floats | None:
    if len(text) > 2 * PIECE_BYTES and text.count(b",") > PIECE_BYTES + (width or 0):  # a row is too long
        return None
    try:
        cells = as_matrix(text)
        if cells is None:
            cells = np.array(orjson.loads(text.replace(b"NaN", b"null")), np.float64)
    except ValueError:
        return None
    if width is None:
        return cells if cells.size and text.find(b"[", 1) < 0 else None
    return cells if cells.shape[1:] == (width,) and text.count(b"[") == len(cells) + 1 else None
