"""Where the fields of a large JSON object lie and how much each holds, found without building any value."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic_core import from_json

from conformald.arrays import Ints
from conformald.interrupt import checkpoint
from conformald.service.errors import InvalidBody

PIECE_BYTES = 1 << 16

_MOST_FIELDS = 100
_OBJECT = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{")
_KEY = re.compile(rb'\s*("(?:[ !#-\[\]-~]|\\u00[2-7][0-9a-fA-F]){0,80}")\s*:\s*(\[?)')
_COMMA, _QUOTE, _OPEN, _CLOSE = 1, 2, 3, 4
_MARKS = {",": _COMMA, '"': _QUOTE, "[": _OPEN, "{": _OPEN, "]": _CLOSE, "}": _CLOSE}
_MARK_OF_BYTE = bytes(_MARKS.get(chr(byte), 0) for byte in range(256))
_STEPS = np.array([0, 0, 0, 1, -1], np.int8)


@dataclass(slots=True)
class Member:
    """A field of the object. Its value's items are parted by commas, and `cuts` are some of those."""

    key: str  # empty unless it could be the name of a field
    is_array: bool
    cuts: list[int] = field(default_factory=list)  # the first comma, then about one in each `PIECE_BYTES`
    end: int = 0  # where its value closes
    items: int = 1
    values: int = 1  # at any depth
    most_in_piece: int = 0  # values between two cuts
    inner: int = 0  # arrays and objects among its items
    deeper: int = 0  # those within the items
    _values_cut: int = 0

    def add(self, places: Ints, marks: Any, depths: Ints) -> None:
        commas, openings = marks == _COMMA, depths[marks == _OPEN]
        parting = np.flatnonzero(commas & (depths == 2))
        for cut in (parting[-1:] if self.cuts else parting[:1]).tolist():
            values = self.values + int(np.count_nonzero(commas[:cut]))
            self.most_in_piece, self._values_cut = max(self.most_in_piece, values - self._values_cut), values
            self.cuts.append(int(places[cut]))
        self.items += len(parting)
        self.values += int(np.count_nonzero(commas))
        self.most_in_piece = max(self.most_in_piece, self.values - self._values_cut)
        self.inner += int(np.count_nonzero(openings == 3))
        self.deeper += int(np.count_nonzero(openings > 3))
        if len(closings := places[(depths == 1) & (marks == _CLOSE)]):
            self.end = int(closings[0])


def outline(text: bytes) -> list[Member]:
    """Only brackets, commas and quotes are followed, so the text may yet prove to be no JSON."""
    if not (opening := _OBJECT.match(text)):
        raise InvalidBody("invalid_json", "The body does not start with `{`. Send one JSON object, in UTF-8.")
    members = [_member_at(text, opening.end())]
    for places, marks, depths in _structure(text, opening.end()):
        start = 0
        for stop in np.flatnonzero((depths == 0) | ((depths == 1) & (marks == _COMMA))).tolist():
            members[-1].add(places[start:stop], marks[start:stop], depths[start:stop])
            if not depths[stop]:
                return members
            if len(members) == _MOST_FIELDS:
                detail = f"The body has more than {_MOST_FIELDS} fields. Remove the unknown ones."
                raise InvalidBody("invalid_request", detail)
            members.append(_member_at(text, int(places[stop]) + 1))
            start = stop + 1
        members[-1].add(places[start:], marks[start:], depths[start:])
    raise InvalidBody(
        "invalid_json", "The body ends before its quotes and brackets close. Send one whole JSON object."
    )


def _member_at(text: bytes, start: int) -> Member:
    named = _KEY.match(text, start)
    return Member(from_json(named[1]), bool(named[2])) if named else Member("", False)


def _structure(text: bytes, start: int) -> Iterator[tuple[Ints, Any, Ints]]:
    """Piece by piece, the brackets and commas outside strings: their places, kinds, and the depth after."""
    depth, in_string = 1, False
    while start < len(text):
        checkpoint()
        piece = text[start : start + PIECE_BYTES]
        if b"\\" in piece:
            piece = piece.replace(b"\\\\", b"__").replace(b'\\"', b"__")
            piece = piece.removesuffix(b"\\") or b"_"  # it goes with what it escapes
        marks = np.frombuffer(piece.translate(_MARK_OF_BYTE), np.uint8)
        places = np.flatnonzero(marks != 0)
        marks = marks[places]
        if in_string or b'"' in piece:
            quotes = marks == _QUOTE
            inside = np.logical_xor.accumulate(quotes) ^ in_string
            in_string = bool(inside[-1]) if len(inside) else in_string
            outside = ~(inside | quotes)
            places, marks = places[outside], marks[outside]
        if len(marks):
            depths = depth + np.cumsum(_STEPS.take(marks), dtype=np.int64)
            depth = int(depths[-1])
            yield places + start, marks, depths
        start += len(piece)
