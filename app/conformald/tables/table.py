"""A typed, column-wise table."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from conformald.arrays import Floats
from conformald.notices import Notice
from conformald.schemas.kinds import ColumnType
from conformald.schemas.spelling import Spelling
from conformald.tables.raw import Coded
from conformald.tables.words import identity


@dataclass(frozen=True, slots=True)
class Column:
    """How a column was read. `text` is identifier-like or free text, which no model uses."""

    name: str
    type: ColumnType
    missing: int = 0
    categories: tuple[str, ...] = ()
    left_out: str | None = None  # why a model skips the column unless `features` names it
    spelling: Spelling | None = None  # None if version 0.1 read it, which kept "A" and "a" apart

    def identity(self, label: str) -> str:
        """What all spellings of a category share. Order categories by this: rows choose the one shown."""
        return label if self.spelling is None else identity(label)


@dataclass(frozen=True, slots=True)
class Table:
    """Labelled rows.

    `cells` has shape (n, len(columns)) and is C-contiguous, so a numeric table is its own matrix.
    NaN marks a missing cell. A boolean is 0 or 1, a date is days since 1970-01-01, and a category
    is its index in `Column.categories`. `target` has shape (n,) and is finite.
    """

    columns: tuple[Column, ...]
    cells: Floats
    target_name: str
    target: Floats
    notices: tuple[Notice, ...] = ()
    target_spelling: Spelling | None = None
    # By name, the columns of few values as they were written, for `read_as`. Never stored.
    written: Mapping[str, Coded] = field(default_factory=dict, repr=False, compare=False)


def pack_columns(columns: Iterable[Column]) -> list[list[Any]]:
    """As plain JSON. Stores outlive releases: an entry may be added at the end, but none may change."""
    return [
        [c.name, c.type, c.missing, list(c.categories), c.left_out, pack_spelling(c.spelling)]
        for c in columns
    ]


def unpack_columns(packed: Iterable[list[Any]]) -> tuple[Column, ...]:
    return tuple(
        Column(name, kind, gaps, tuple(labels), why, unpack_spelling(later[0] if later else None))
        for name, kind, gaps, labels, why, *later in packed
    )


def pack_spelling(spelling: Spelling | None) -> dict[str, Any] | None:
    return None if spelling is None else spelling.model_dump(mode="json")


def unpack_spelling(packed: dict[str, Any] | None) -> Spelling | None:
    return None if packed is None else _shared_spelling(json.dumps(packed))


@lru_cache(maxsize=64)
def _shared_spelling(text: str) -> Spelling:
    """The columns of a wide table are nearly all spelt alike."""
    return Spelling.model_validate_json(text)
