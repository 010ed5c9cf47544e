"""Labelled rows, in either JSON form, read against the columns that a model already knows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.errors import InvalidInput
from conformald.notices import Notice
from conformald.tables.assembly import capped, missing_target_notice
from conformald.tables.bodies import checked_records, even_rows, target_column
from conformald.tables.cells import CellReader
from conformald.tables.encoding import RowNames, encode_placed
from conformald.tables.known_columns import KnownColumns
from conformald.tables.names import distinct_names, find_column
from conformald.tables.words import quote


@dataclass(frozen=True, slots=True)
class LabelledRows:
    """The rows that have a target, with their positions in the request. See `EncodedRows` for `unseen`."""

    cells: Floats
    target: Floats
    kept: Ints
    unseen: dict[int, tuple[str, ...]]
    notices: tuple[Notice, ...]


def encode_arrays(
    known: KnownColumns, X: Sequence[Any], y: Sequence[Any], feature_names: Sequence[str] | None = None
) -> LabelledRows:
    """Encode rows in the model's column order, or in that of `feature_names`."""
    targets = [(row[0], f"y[{position}]") for position, row in enumerate(target_column(X, y))]
    if feature_names is not None:
        names = distinct_names(feature_names, len(next(iter(even_rows(X)))))
        known.keys_in(names, "feature_names")
        X = [dict(zip(names, row, strict=True)) for row in even_rows(X)]
    return _labelled(known, X, targets, "X")


def encode_records(known: KnownColumns, records: Sequence[Any], target: str | None = None) -> LabelledRows:
    """Encode records whose target is under the key `target`, by default the dataset's own."""
    if target is not None and target in known.names:
        raise InvalidInput(
            "invalid_target",
            f"The target {quote(target)} is one of the model's features. "
            f"The model predicts {quote(known.target_name)}.",
        )
    rows, targets = [], []
    for position, record in enumerate(checked_records(records)):
        keys = list(record)
        key = keys[find_column(keys, target or known.target_name, f"target of records[{position}]")]
        targets.append((record[key], f"records[{position}][{quote(key)}]"))
        rows.append({name: cell for name, cell in record.items() if name != key})
    return _labelled(known, rows, targets, "records")


def _labelled(
    known: KnownColumns, rows: Sequence[Any], targets: list[tuple[object, str]], field: str
) -> LabelledRows:
    column, reader = known.target, CellReader(known.target)
    outcomes = [reader.read(cell, place) for cell, place in targets]
    values = [float(value) for value, _ in outcomes]
    kept = [position for position, value in enumerate(values) if not math.isnan(value)]
    if not kept:
        raise InvalidInput("no_rows", f"No row has a value for the target {quote(column.name)}. Fill it in.")
    encoded = encode_placed(known, [rows[i] for i in kept], RowNames(field, 0, kept))
    found = chain((notice for _, notice in outcomes if notice), *encoded.row_notices.values())
    notices = list(dict.fromkeys(found))
    if dropped := [f"{field}[{i}]" for i, value in enumerate(values) if math.isnan(value)]:
        notices.append(missing_target_notice(column.name, dropped, len(dropped)))
    return LabelledRows(
        encoded.cells, np.array(values)[kept], np.array(kept, np.int64), encoded.unseen, capped(notices)
    )
