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
from conformald.tables.raw import Coded, RawTable, Value, coded, listed_numbers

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
    numbers: list[Ints] = []

    def cells() -> Iterator[list[Sequence[Any]]]:
        height = 0
        for batch in batches(rows):
            height += len(batch)
            limits.check_shape(height, len(names) - 1)
            numbers.append(np.array([number for number, _ in batch], np.int64))
            yield [row for _, row in batch]

    matrix, pending = gather(names, cells())
    return RawTable(names, matrix, numbered(unit, numbers), pending)


def gather(
    names: list[str],
    batches: Iterable[list[Sequence[Any]]],
    check: Callable[[Sequence[Any], int, int], None] | None = None,
) -> tuple[Floats, dict[int, Callable[[], Coded]]]:
    """A raw table's `numbers` and `pending`.

    `check` sees each stretch of a column that is not all finite numbers, with its first row and its column.
    """
    blocks: deque[Floats] = deque()
    others: dict[int, dict[int, Coded]] = {}  # by column, then by first row: the batches that hold text
    height = 0
    for batch in batches:
        width = len(names)
        if set(map(len, batch)) != {width}:
            batch = [[*row, *[None] * (width - len(row))] for row in batch]
        cells = list(chain.from_iterable(batch))
        if (block := listed_numbers(cells)) is None:
            block = np.full(len(cells), np.nan)
            for position in range(width):
                if (values := listed_numbers(column := cells[position::width])) is not None:
                    block[position::width] = values
                    continue
                if check:
                    check(column, height, position)
                others.setdefault(position, {})[height] = coded(column).compact()
        blocks.append(block.reshape(len(batch), width))
        height += len(batch)
    matrix, start = np.empty((height, len(names))), 0
    while blocks:  # each block is freed as the matrix fills, so the table is never held twice
        block = blocks.popleft()
        matrix[start : start + len(block), : block.shape[1]] = block
        matrix[start : start + len(block), block.shape[1] :] = np.nan
        start += len(block)
    return matrix, {j: partial(_whole_column, matrix[:, j], parts) for j, parts in sorted(others.items())}


def _whole_column(numbers: Floats, parts: dict[int, Coded]) -> Coded:
    cells: list[Value] = [None if number != number else number for number in numbers.copy().data]
    for start, part in parts.items():
        cells[start : start + len(part.codes)] = [part.values[code] for code in part.codes.tolist()]
    return coded(cells)
