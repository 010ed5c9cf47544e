"""The columns that a model knows, and where a new row has its cell for each."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from conformald.errors import InvalidInput
from conformald.schemas.spelling import Spelling
from conformald.tables.cells import CellReader, show_cell
from conformald.tables.names import suggestion
from conformald.tables.table import Column
from conformald.tables.words import Cell, counted, fold, quote, quoted

if TYPE_CHECKING:
    from conformald.tables.encoding import EncodedRows

# How a message names a row, given its position: "rows[3]", "line 7".
Place = Callable[[int], str]


class KnownColumns:
    """The columns that a model uses, among all those of its dataset. Build it once for many rows.

    `n_rows` is how many rows `Column.missing` was counted in; without it, no missing value is unusual.
    """

    def __init__(
        self,
        used: Sequence[Column],
        dataset_names: Sequence[str] = (),
        target_name: str = "y",
        *,
        n_rows: int = 0,
        target_spelling: Spelling | None = None,
    ) -> None:
        self.used = tuple(used)
        self.target = Column(target_name, "number", spelling=target_spelling)
        self.target_name = target_name
        self.n_rows = n_rows
        self.names = [column.name for column in used]
        self.required = [column.name for column in used if not (column.spelling and column.spelling.empty)]
        self.all_numbers = all(
            column.type == "number" and not (column.spelling and column.spelling.missing_values)
            for column in used
        )
        self._dataset = {name: position for position, name in enumerate(dataset_names or self.names)}
        self._by_name = _getter(self.names)

    @classmethod
    def of_inputs(cls, inputs: Iterable[Any], target_name: str = "y") -> Self:
        """From the `inputs` of a model's description."""
        used = [
            Column(each.name, each.type, 0, tuple(each.categories), None, getattr(each, "spelling", None))
            for each in inputs
        ]
        return cls(used, (), target_name)

    @cached_property
    def readers(self) -> list[CellReader]:
        return [CellReader(column) for column in self.used]

    def ordered(self, rows: Sequence[Any], place: Place) -> Sequence[Sequence[Any]]:
        """Each row's cells for the used columns, in their order."""
        kinds = set(map(type, rows))
        if kinds <= {list, tuple, dict} and set(map(len, rows)) == {len(self.names)}:
            if dict not in kinds:
                return rows
            try:
                return list(map(self._by_name, rows))
            except (KeyError, TypeError):
                pass
        getters: dict[object, Callable[[Any], Sequence[Any]]] = {}
        ordered = []
        for position, given in enumerate(rows):
            row = given.tolist() if isinstance(given, np.ndarray) else given
            if not isinstance(row, list | tuple | dict):
                raise InvalidInput(
                    "invalid_shape", f"{place(position)} is {quote(row)}; a row is an array or an object."
                )
            shape = tuple(row) if isinstance(row, dict) else len(row)
            if shape not in getters:
                find = self.keys_in if isinstance(row, dict) else self.positions_in
                getters[shape] = _getter(find(row, place(position)))
            ordered.append(getters[shape](row))
        return ordered

    def positions_in(self, row: Collection[Any], place: str) -> list[int | None]:
        """The position in an array of each used column."""
        for names in (self.names, self._dataset, self.required):
            if len(row) == len(names):
                positions = {name: position for position, name in enumerate(names)}
                return [positions.get(name) for name in self.names]
        raise InvalidInput(
            "wrong_length", f"{place} has {counted(len(row), 'cell')}. {self._expected()}, in that order."
        )

    def keys_in(self, row: Collection[Any], place: str) -> list[str | None]:
        """The key in an object of each used column. Only a column that was empty may have none."""
        keys: dict[str, str] = {}
        folded: dict[str, list[str]] = {}
        for key in row:
            name = key
            if key not in self._dataset and key != self.target_name:
                if not folded:
                    for known in (*self._dataset, self.target_name):
                        folded.setdefault(fold(known), []).append(known)
                matches = folded.get(fold(str(key)), [])
                if len(matches) != 1:
                    raise InvalidInput(
                        "unknown_column",
                        f"{place} has the unknown column {quote(key)}.{suggestion(str(key), self.names)} "
                        f"{self._expected()}.",
                    )
                name = matches[0]
            if keys.setdefault(name, key) != key:
                raise InvalidInput(
                    "ambiguous_column", f"{place} has both {quote(keys[name])} and {quote(key)}. Give one."
                )
        if absent := [name for name in self.required if name not in keys]:
            raise InvalidInput(
                "absent_column",
                f"{place} lacks {quoted(absent)}. {self._expected()}; give null for a missing value.",
            )
        return [keys.get(name) for name in self.names]

    def with_labels(self, unseen: dict[int, tuple[str, ...]]) -> list[Column]:
        """The used columns, with the new categories that some rows brought."""
        return [
            replace(column, categories=column.categories + unseen[position]) if position in unseen else column
            for position, column in enumerate(self.used)
        ]

    def as_json(self, encoded: "EncodedRows") -> list[dict[str, Cell]]:
        """The rows as objects that are read back to the same cells, whatever the columns' spelling."""
        columns = self.with_labels(encoded.unseen)
        return [
            {column.name: show_cell(column, value) for column, value in zip(columns, row, strict=True)}
            for row in encoded.cells.tolist()
        ]

    def _expected(self) -> str:
        return f"The model expects {counted(len(self.names), 'column')}: {quoted(self.names)}"


def _getter(keys: Sequence[Any]) -> Callable[[Any], Sequence[Any]]:
    """Takes these keys or positions from a row. None stands for a cell that the row lacks."""
    if len(keys) > 1 and None not in keys:
        return itemgetter(*keys)
    keys = tuple(keys)
    return lambda row: [None if key is None else row[key] for key in keys]
