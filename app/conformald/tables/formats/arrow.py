"""Columns held by Arrow."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from conformald.schemas.kinds import ColumnType
from conformald.tables.options import DecimalMark
from conformald.tables.raw import Coded, Split, as_value, split_cells

# Numbers that Arrow reads just as we do, by decimal mark.
PLAIN_NUMBER = {
    "point": r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$",
    "comma": r"^-?(\d+,?\d*|,\d+)([eE][-+]?\d+)?$",
    None: r"^-?\d+$",
}
_MICROSECONDS_A_DAY = 86_400e6


def is_number(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    return any(test(kind) for test in tests)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def coded_column(column: pa.ChunkedArray) -> Coded:
    """The column as its distinct values, which alone become Python objects."""
    encoded = pc.dictionary_encode(_in_microseconds(column)).combine_chunks()
    values = [as_value(value) for value in encoded.dictionary.to_pylist()]
    codes = encoded.indices.cast(pa.int64()).fill_null(len(values))
    return Coded([*values, None], np.asarray(codes))


def split_column(column: pa.Array | pa.ChunkedArray, kind: ColumnType, mark: DecimalMark | None) -> Split:
    """New cells for a column of that kind: what Arrow can convert, and the distinct values of the rest."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_nested(column.type):
        return split_cells(column.to_pylist())
    if pa.types.is_dictionary(column.type):
        if is_text(column.type.value_type):
            return _distinct_texts(column)
        column = column.dictionary_decode()
    if column.type == pa.string_view():
        column = column.cast(pa.large_string())
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
        if kind != "number":
            column = pc.if_else(pc.is_nan(column), None, column)
    column = _in_microseconds(column)
    converted = _converted(column, kind, mark)
    numbers = np.full(len(column), np.nan) if converted is None else converted.to_numpy(zero_copy_only=False)
    unread = np.isinf(numbers)
    if converted is None or converted.null_count > column.null_count or is_text(column.type):
        unread |= np.isnan(numbers) & column.is_valid().to_numpy(zero_copy_only=False)
    if not len(rows := np.flatnonzero(unread)):
        return Split(numbers, rows, [], rows)
    encoded = pc.dictionary_encode(column.take(rows))
    return Split(numbers, rows, encoded.dictionary.to_pylist(), np.asarray(encoded.indices))


def _distinct_texts(column: pa.DictionaryArray) -> Split:
    """Without decoding, so that a long text which every row repeats is held once."""
    rows = np.flatnonzero(column.indices.is_valid().to_numpy(zero_copy_only=False))
    used = pc.dictionary_encode(column.indices.drop_null())
    values = column.dictionary.take(used.dictionary).to_pylist()
    return Split(np.full(len(column), np.nan), rows, values, np.asarray(used.indices))


def _converted(column: pa.Array, kind: ColumnType, mark: DecimalMark | None) -> pa.Array | None:
    """As floats, with nulls for the cells that need reading. None if all of them do."""
    stored = column.type
    if pa.types.is_null(stored) or (kind == "number" and is_number(stored)):
        return column.cast(pa.float64(), safe=False)
    if kind == "date" and (pa.types.is_timestamp(stored) or pa.types.is_date(stored)):
        ticks = column.cast(pa.timestamp("us"), safe=False).cast(pa.int64())
        return pc.divide(ticks.cast(pa.float64(), safe=False), _MICROSECONDS_A_DAY)
    if kind != "number" or not is_text(stored):
        return None
    if mark != "comma":
        with suppress(pa.ArrowInvalid):
            return pc.if_else(pc.equal(column, ""), None, column).cast(pa.float64())
    plain = pc.if_else(pc.match_substring_regex(column, PLAIN_NUMBER[mark or "point"]), column, None)
    return pc.replace_substring(plain, ",", ".").cast(pa.float64())


def _in_microseconds(column: pa.Array) -> pa.Array:
    """Python's times stop at microseconds. Dropping the zone leaves UTC."""
    for test, kind in (
        (pa.types.is_timestamp, pa.timestamp),
        (pa.types.is_duration, pa.duration),
        (pa.types.is_time64, pa.time64),
    ):
        if test(column.type):
            return column.cast(kind("us"), safe=False)
    return column
