"""Gathering rows of Python values into a raw table, a batch at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.interrupt import checkpoint
from conformald.tables.formats.header import Row
from conformald.tables.options import TableLimits
from conformald.tables.raw import NUMBER_OR_NULL, Coded, RawTable, coded

_BATCH_CELLS = 1 << 17


def batches(rows: Iterable[Row]) -> Iterator[list[Row]]:
    batch, cells = [], 0
    for row in rows:
        batch.append(row)
        cells += len(row[1]) + 1
        if cells >= _BATCH_CELLS:
            checkpoint()
            yield batch
            batch, cells = [], 0
    if batch:
        yield batch


def numbered(unit: str, numbers: Sequence[Ints]) -> Callable[[int], str]:
    """Names the rows of a table by their numbers in its file."""
    joined = np.concatenate([np.empty(0, np.int64), *numbers])
    return lambda row: f"{unit} {joined[row]}"


def collect(names: list[str], rows: Iterable[Row], unit: str, limits: TableLimits) -> RawTable:
    """`names` may grow while `rows` is read; earlier rows then lack the new columns."""
    blocks: deque[Floats] = deque()
    others: dict[int, dict[int, Coded]] = {}  # by column, then by first row: the batches that hold text
    numbers, height = [], 0
    for batch in batches(rows):
        width = len(names)
        limits.check_shape(height + len(batch), width - 1)
        cells = [row if len(row) == width else [*row, *[None] * (width - len(row))] for _, row in batch]
        block = _as_numbers(cells, chain.from_iterable(cells))
        if block is None:
            block = np.full((len(cells), width), np.nan)
            for position, column in enumerate(zip(*cells, strict=True)):
                if (values := _as_numbers(column, column)) is None:
                    others.setdefault(position, {})[height] = coded(column)
                else:
                    block[:, position] = values
        blocks.append(block)
        numbers.append(np.array([number for number, _ in batch], np.int64))
        height += len(batch)
    matrix, start = np.empty((height, len(names))), 0
    while blocks:  # each block is freed as the matrix fills, so the table is never held twice
        block = blocks.popleft()
        matrix[start : start + len(block), : block.shape[1]] = block
        matrix[start : start + len(block), block.shape[1] :] = np.nan
        start += len(block)
    raw = RawTable(names, matrix, numbered(unit, numbers))
    raw.pending = {j: partial(_whole_column, matrix[:, j], parts) for j, parts in others.items()}
    return raw


def _as_numbers(rows: Sequence[Any], cells: Iterable[Any]) -> Floats | None:
    try:
        return np.array(rows, np.float64) if set(map(type, cells)) <= NUMBER_OR_NULL else None
    except OverflowError:
        return None


def _whole_column(numbers: Floats, parts: dict[int, Coded]) -> Coded:
    cells = [None if number != number else number for number in numbers.tolist()]
    for start, part in parts.items():
        cells[start : start + len(part.codes)] = [part.values[code] for code in part.codes.tolist()]
    return coded(cells)
