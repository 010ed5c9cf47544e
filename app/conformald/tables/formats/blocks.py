"""A file of any format, read a block of rows at a time."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from conformald.notices import Notice
from conformald.tables.formats.archives import open_zip
from conformald.tables.formats.body import Body
from conformald.tables.formats.bulk import BulkReader
from conformald.tables.formats.collect import batches
from conformald.tables.formats.decoding import TextFile
from conformald.tables.formats.delimited import read_head
from conformald.tables.formats.detect import WORKBOOKS, Opened
from conformald.tables.formats.header import Row
from conformald.tables.formats.json_lines import json_rows
from conformald.tables.formats.npz import read_npz
from conformald.tables.formats.parquet import parquet_blocks
from conformald.tables.options import ReadOptions, TableLimits

_BLOCK_CELLS = 1 << 21


@dataclass(slots=True)
class Blocks:
    """Each block has, for each name, an Arrow array or a tuple of cells. `notices` grow as they are read."""

    names: list[str]
    blocks: Iterable[Sequence[Any]]
    notices: list[Notice] = field(default_factory=list)
    delimiter: str | None = None


@contextmanager
def read_blocks(
    file: Opened, column: str | None, options: ReadOptions, limits: TableLimits, block_rows: int
) -> Iterator[Blocks]:
    """`column` only helps to choose among a workbook's sheets."""
    if file.format in WORKBOOKS:
        from conformald.tables.formats.workbook import open_sheet

        with open_sheet(file, column, options, limits) as sheet:
            yield Blocks(sheet.names, _transposed(sheet.rows, len(sheet.names)), sheet.notices)
    elif file.format == "parquet":
        with parquet_blocks(file.path, limits, block_rows, _BLOCK_CELLS) as (names, blocks):
            yield Blocks(names, blocks)
    elif file.text is None:
        with open_zip(file.path, limits) as archive:
            raw = read_npz(archive, limits)[0]
        step = max(1, min(block_rows, _BLOCK_CELLS // max(1, len(raw.names))))
        parts = (raw.numbers[start : start + step] for start in range(0, len(raw.numbers), step))
        yield Blocks(raw.names, ([pa.array(cells, from_pandas=True) for cells in part.T] for part in parts))
    elif file.format == "json":
        with json_rows(file.text, limits) as (names, rows, _):
            deque(batches(rows), 0)  # a key may first appear on the last line
        with json_rows(file.text, limits) as (_, rows, _):
            yield Blocks(names, _transposed(rows, len(names)), list(file.text.notices))
    else:
        yield _delimited(file.text, options, limits)


def _delimited(file: TextFile, options: ReadOptions, limits: TableLimits) -> Blocks:
    dialect, header, _ = read_head(file, options, limits)
    width, notices = len(header.names), list(file.notices)

    def blocks() -> Iterator[list[pa.Array]]:
        body = Body(header, options.footer_rows, "line")
        for cells, lines in BulkReader(file, dialect, header, options, limits).blocks(body):
            height = len(lines)
            by_column = cells.take(np.arange(height * width).reshape(height, width).T.ravel())
            yield [by_column.slice(position * height, height) for position in range(width)]
        notices.extend(body.notices())

    return Blocks(header.names, blocks(), notices, dialect.delimiter)


def _transposed(rows: Iterable[Row], width: int) -> Iterator[list[tuple[Any, ...]]]:
    for batch in batches(rows):
        columns = list(zip_longest(*(cells for _, cells in batch)))
        yield columns + [(None,) * len(batch)] * (width - len(columns))
