"""Which of a table's columns a model uses."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from conformald.arrays import Ints
from conformald.errors import InvalidInput
from conformald.tables import Table, find_column
from conformald.tables.words import quote


def select_features(table: Table, names: Sequence[str] | None) -> Ints:
    """The indices of the named columns, or of every usable one."""
    if names is None:
        usable = [column.type != "text" and column.left_out is None for column in table.columns]
        return np.flatnonzero(usable).astype(np.int64)
    indices = _find(table, names, "features")
    for index, count in Counter(indices).items():
        if count > 1:
            name = quote(table.columns[index].name)
            raise InvalidInput("invalid_features", f"`features` has {name} more than once. List it once.")
    return np.array(indices, dtype=np.int64)


def select_group(table: Table, name: str | None) -> int | None:
    return None if name is None else _find(table, [name], "group_by")[0]


def _find(table: Table, names: Sequence[str], setting: str) -> list[int]:
    exact = {column.name: index for index, column in enumerate(table.columns)}
    indices = []
    for name in names:
        named = f"`{setting}` names {quote(name)}"
        if name not in exact and name == table.target_name:
            raise InvalidInput(
                "unusable_column", f"{named}, the target, which a query does not know. Choose another column."
            )
        index = exact[name] if name in exact else find_column(list(exact), name, f"`{setting}` column")
        if table.columns[index].type == "text":
            raise InvalidInput(
                "unusable_column",
                f"{named}, which was read as free text or identifiers. Leave it out, or upload the file "
                "again with that column in `category_columns`.",
            )
        indices.append(index)
    return indices
