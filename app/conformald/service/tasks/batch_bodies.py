"""From the JSON body of a batch to its options and its encoded rows, a piece of the text at a time."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import orjson
import simdjson

from conformald.arrays import Floats, Ints
from conformald.errors import InvalidInput
from conformald.modeling import BatchRequest, ModelLimits
from conformald.notices import Notice
from conformald.service.parsing import Body, LazyRows, parse
from conformald.tables import EncodedRows, KnownColumns, encode_rows

Request = TypeVar("Request", bound=BatchRequest)


def parse_batch(schema: type[Request], body: Body, limits: ModelLimits) -> Request:
    """Many rows are only counted here, and `encode_batch` reads them."""

    def check_size(rows: int, cells: int) -> None:
        limits.enforce("max_batch_size", rows, "sets (rows × alphas)", "Split the batch.")

    request = parse(schema, body, check_size, lazy=True)
    limits.enforce_batch(request)
    return request


def encode_batch(known: KnownColumns, rows: Sequence[object] | LazyRows) -> EncodedRows:
    if not isinstance(rows, LazyRows):
        return encode_rows(known, rows)
    joined = _Joined(known)
    joined.add(encode_rows(known, [rows.first]))
    for piece in rows.pieces():
        joined.add(_encode_piece(known, rows, piece, joined.n_rows))
    return joined.whole()


def as_matrix(text: bytes) -> Floats | None:
    """A JSON array of numbers, or of equal rows of them, without an object for each. Nothing nests deeper."""
    with suppress(RuntimeError, TypeError, ValueError):
        items = simdjson.Parser().parse(text)
        if isinstance(items, simdjson.Array):
            cells = np.frombuffer(items.as_buffer(of_type="d"))
            rows: Iterable[Any] = items
            (width,) = set(map(len, rows)) if text.find(b"[", 1) > 0 else (1,)
            return cells.reshape(len(items), width)
    return None


def _encode_piece(known: KnownColumns, rows: LazyRows, piece: bytes, first_row: int) -> EncodedRows:
    """The schema, which is slow, sees only a piece with a fault, so that the refusal is the usual one."""
    if not rows.member.deeper and rows.member.inner == len(rows):
        with suppress(InvalidInput, orjson.JSONDecodeError):
            matrix = None if b'"' in piece else as_matrix(piece)
            return encode_rows(known, orjson.loads(piece) if matrix is None else matrix, first_row=first_row)
    return encode_rows(known, rows.validated(piece, first_row), first_row=first_row)


class _Joined:
    """Rows that were encoded in parts, each of which numbered its new categories by itself."""

    def __init__(self, known: KnownColumns) -> None:
        self.n_rows = 0
        self._known = known
        self._parts: list[Floats] = []
        self._labels: dict[int, dict[str, tuple[int, str]]] = {}
        self._notices: dict[Notice, list[Ints]] = {}

    def add(self, part: EncodedRows) -> None:
        for position, texts in part.unseen.items():
            column, labels = self._known.used[position], self._labels.setdefault(position, {})
            codes = [labels.setdefault(column.identity(text), (len(labels), text))[0] for text in texts]
            cells, n_known = part.cells[:, position], len(column.categories)
            is_new = cells >= n_known
            cells[is_new] = n_known + np.take(codes, cells[is_new].astype(int) - n_known)
        for notice, positions in part.notices.items():
            self._notices.setdefault(notice, []).append(positions + self.n_rows)
        self._parts.append(part.cells)
        self.n_rows += len(part.cells)

    def whole(self) -> EncodedRows:
        return EncodedRows(
            np.concatenate(self._parts),
            {at: tuple(text for _, text in labels.values()) for at, labels in self._labels.items()},
            {notice: np.concatenate(positions) for notice, positions in self._notices.items()},
        )
