"""A typed, column-wise table."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from conformald.arrays import Floats
from conformald.notices import Notice
from conformald.schemas.kinds import ColumnType


@dataclass(frozen=True, slots=True)
class Column:
    """How a column was read. `text` is identifier-like or free text, which no model uses."""

    name: str
    type: ColumnType
    missing: int = 0
    categories: tuple[str, ...] = ()
    left_out: str | None = None  # why a model skips the column unless `features` names it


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


def pack_columns(columns: Iterable[Column]) -> list[list[Any]]:
    """As plain JSON. Stores outlive releases: an entry may be added at the end, but none may change."""
    return [[c.name, c.type, c.missing, list(c.categories), c.left_out] for c in columns]


def unpack_columns(packed: Iterable[list[Any]]) -> tuple[Column, ...]:
    return tuple(Column(name, kind, gaps, tuple(labels), why) for name, kind, gaps, labels, why in packed)
