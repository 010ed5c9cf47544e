"""Parquet, a column or a block of rows at a time."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from conformald.interrupt import checkpoint
from conformald.tables.formats.archives import damaged_if
from conformald.tables.formats.arrow import coded_column, is_number, is_text
from conformald.tables.options import TableLimits
from conformald.tables.raw import Coded, RawTable
from conformald.tables.words import clean

_FAILURES = (pa.ArrowException, OSError, ValueError, OverflowError, TypeError)
_BUFFER_BYTES = 1 << 16


def read_parquet(path: Path, limits: TableLimits) -> RawTable:
    with _open(path, limits) as file:
        metadata, schema = file.metadata, file.metadata.schema.to_arrow_schema()
        numbers = np.empty((metadata.num_rows, len(schema)))
        raw = RawTable([clean(name) for name in schema.names], numbers, lambda row: f"row {row + 1}")
        for position, field in enumerate(schema):
            checkpoint()
            kind = field.type
            if is_number(kind):
                column = file.reader.read_column(position)
                numbers[:, position] = column.cast(pa.float64(), safe=False).to_numpy()
            elif is_text(kind) or pa.types.is_primitive(kind) or pa.types.is_dictionary(kind):
                numbers[:, position] = np.nan
                raw.pending[position] = partial(_fetch, file.reader.read_column(position))
            else:  # lists, structures and raw bytes
                numbers[:, position] = 0
                raw.types[position] = "text"
    pa.default_memory_pool().release_unused()
    return raw


@contextmanager
def parquet_blocks(
    path: Path, limits: TableLimits, most_rows: int, most_cells: int
) -> Iterator[tuple[list[str], Iterator[list[pa.Array]]]]:
    """The names, and the columns of each block of rows."""

    def blocks() -> Generator[list[pa.Array]]:
        with _open(path, limits, whole=False) as file:
            height = max(1, min(most_rows, most_cells // len(names)))
            for batch in file.iter_batches(height, use_threads=False):
                batch.validate(full=True)
                yield batch.columns

    with _open(path, limits) as file:
        names = [clean(name) for name in file.schema_arrow.names]
    with closing(blocks()) as opened:
        yield names, opened if names else iter(())


@contextmanager
def _open(path: Path, limits: TableLimits, *, whole: bool = True) -> Iterator[pq.ParquetFile]:
    with damaged_if("Parquet", *_FAILURES):
        metadata = pq.read_metadata(path)
        schema = metadata.schema.to_arrow_schema()
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        limits.check_shape(max(metadata.num_rows, sum(group.num_rows for group in groups)), len(schema) - 1)
        limits.check_expanded(sum(group.total_byte_size for group in groups))
        # As a dictionary, a long text that every row repeats takes no more room than it does in the file.
        texts = [field.name for field in schema if is_text(field.type)]
        buffer = 0 if whole else _BUFFER_BYTES  # or a row group's whole column is held
        with pq.ParquetFile(
            path, metadata=metadata, read_dictionary=texts, pre_buffer=False, buffer_size=buffer
        ) as file:
            yield file


def _fetch(column: pa.ChunkedArray) -> Coded:
    with damaged_if("Parquet", *_FAILURES):
        return coded_column(column)
