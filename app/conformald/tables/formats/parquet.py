"""Parquet, one column at a time."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from conformald.interrupt import checkpoint
from conformald.tables.formats.archives import damaged_if
from conformald.tables.formats.arrow import coded_column
from conformald.tables.options import TableLimits
from conformald.tables.raw import Coded, RawTable
from conformald.tables.words import clean

_FAILURES = (pa.ArrowException, OSError, ValueError, OverflowError, TypeError)


def read_parquet(path: Path, limits: TableLimits) -> RawTable:
    with damaged_if("Parquet", *_FAILURES):
        metadata = pq.read_metadata(path)
        schema = metadata.schema.to_arrow_schema()
        limits.check_shape(metadata.num_rows, len(schema) - 1)
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        limits.check_shape(sum(group.num_rows for group in groups), len(schema) - 1)
        limits.check_expanded(sum(group.total_byte_size for group in groups))
        numbers = np.empty((metadata.num_rows, len(schema)))
        raw = RawTable([clean(name) for name in schema.names], numbers, lambda row: f"row {row + 1}")
        # As a dictionary, a long text that every row repeats takes no more room than it does in the file.
        texts = [field.name for field in schema if _is_text(field.type)]
        with pq.ParquetFile(path, metadata=metadata, read_dictionary=texts, pre_buffer=False) as file:
            for position, field in enumerate(schema):
                checkpoint()
                kind = field.type
                if _is_number(kind):
                    column = file.reader.read_column(position)
                    numbers[:, position] = column.cast(pa.float64(), safe=False).to_numpy()
                elif _is_text(kind) or pa.types.is_primitive(kind) or pa.types.is_dictionary(kind):
                    numbers[:, position] = np.nan
                    raw.pending[position] = partial(_fetch, file.reader.read_column(position))
                else:  # lists, structures and raw bytes
                    numbers[:, position] = 0
                    raw.types[position] = "text"
    pa.default_memory_pool().release_unused()
    return raw


def _is_number(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    return any(test(kind) for test in tests)


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _fetch(column: pa.ChunkedArray) -> Coded:
    with damaged_if("Parquet", *_FAILURES):
        # Python's times stop at microseconds. Dropping the zone leaves UTC.
        for test, kind in (
            (pa.types.is_timestamp, pa.timestamp),
            (pa.types.is_duration, pa.duration),
            (pa.types.is_time64, pa.time64),
        ):
            if test(column.type):
                column = column.cast(kind("us"), safe=False)
        return coded_column(column)
