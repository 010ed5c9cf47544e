"""A query file's cells in the form in which they are copied beside the answers."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from conformald.arrays import Floats
from conformald.tables.dates import show_date
from conformald.tables.formats.arrow import is_text
from conformald.tables.formats.header import text_of
from conformald.tables.table import Column
from conformald.tables.words import clean, label

_NEEDS_CLEANING = r'[^ -~]|^ | $|  |^="'


def as_standard(cells: Any, column: Column, values: Floats) -> pa.Array | None:
    """A model's numbers or dates as they were read, where the file has them as text. Else None."""
    if not _is_written(cells) or (column.spelling and column.spelling.empty):
        return None
    if column.type == "number":
        return pa.array(values, from_pandas=True)
    if column.type != "date":
        return None
    days, codes = np.unique(values, return_inverse=True)
    return pa.array([None if day != day else show_date(day) for day in days.tolist()], pa.string()).take(
        codes
    )


def as_copied(cells: Any, missing_values: tuple[str, ...]) -> pa.Array:
    """Cleaned text, null where blank or listed as missing. Arrow's other types stay as they are."""
    if not _is_written(cells):
        return cells
    if isinstance(cells, tuple):
        texts = pa.array([str(cell) if type(cell) is int else text_of(cell) for cell in cells], pa.string())
    else:
        texts = cells.cast(pa.string())
        untidy = pc.match_substring_regex(texts, _NEEDS_CLEANING).fill_null(False)
        if len(encoded := pc.dictionary_encode(texts.filter(untidy))):
            cleaned = pa.array(map(clean, encoded.dictionary.to_pylist()), pa.string())
            texts = pc.replace_with_mask(texts, untidy, cleaned.take(encoded.indices))
    absent = pa.array(["", *(label(text).lower() for text in missing_values)])
    return pc.if_else(pc.is_in(pc.utf8_lower(texts) if missing_values else texts, absent), None, texts)


def _is_written(cells: Any) -> bool:
    if isinstance(cells, tuple):
        return True
    return is_text(cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type)
