"""Large delimited files, converted by Arrow a block at a time.

A block is one flat array of cells, so neither many rows nor many columns cost Python time. A column of
nothing but plain numbers goes straight into the matrix. Any other keeps its text, and is then typed just
as in a small file.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from conformald.arrays import Bools, Floats, Ints
from conformald.interrupt import checkpoint
from conformald.tables.dates import COMPACT_DATE
from conformald.tables.formats.arrow import PLAIN_NUMBER, coded_column
from conformald.tables.formats.body import SUBTOTAL, Body, tail_length
from conformald.tables.formats.collect import batches, numbered
from conformald.tables.formats.decoding import CHUNK, TextFile
from conformald.tables.formats.dialect import Dialect
from conformald.tables.formats.header import HEAD_ROWS, Header, Row, kind_of
from conformald.tables.names import find_column, settle_header
from conformald.tables.numerals import parse_number
from conformald.tables.options import DecimalMark, ReadOptions, TableLimits
from conformald.tables.raw import Coded, RawTable
from conformald.tables.words import MISSING_AMONG_VALUES

_BLOCK_CHARACTERS = 1 << 20
_SAMPLED_COLUMNS = 200
_FEW_COLUMNS = 100
_CODE_OR_DATE = rf"^(0\d\d+|{COMPACT_DATE})$"


class BulkReader:
    def __init__(
        self, file: TextFile, dialect: Dialect, header: Header, options: ReadOptions, limits: TableLimits
    ) -> None:
        self._file = file
        self._dialect = dialect
        self._header = header
        self._options = options
        self._limits = limits
        self._width = len(header.names)
        spellings = {*MISSING_AMONG_VALUES, *map(str.lower, options.missing_values)}
        self._missing = pa.array(sorted(spellings))
        self._lines = self._count_lines()

    def read(self, sample: list[Row]) -> RawTable:
        seen = self._options.decimal or _decimal_mark(sample)
        # With no mark in sight, only a file delimited by commas is sure to use the point.
        mark = seen or ("point" if self._dialect.delimiter == "," else None)
        textual = np.zeros(self._width, np.bool_)
        names = settle_header(self._header.names)[0]
        for name in self._options.category_columns:
            textual[find_column(names, name, "category_columns entry")] = True
        raw = None
        while raw is None:
            raw = self._read_once(mark, textual)
        raw.decimal_seen = seen
        pa.default_memory_pool().release_unused()
        return raw

    def _count_lines(self) -> int:
        """The number of lines. A file that is clearly past a limit is refused here, before any parsing."""
        lines, delimiters, quoted = 1, 0, False
        with self._file.open() as stream:
            while chunk := stream.read(CHUNK):
                checkpoint()
                data = np.frombuffer(chunk.encode(), np.uint8)
                lines += int(np.count_nonzero(data == ord("\n")))
                delimiters += int(np.count_nonzero(data == ord(self._dialect.delimiter)))
                quoted = quoted or self._dialect.quote in chunk
                rows = min(lines, delimiters // max(1, self._width - 1))
                if not quoted:
                    self._limits.check_shape(rows - self._header.body_start - HEAD_ROWS, self._width - 1)
        return lines

    def _read_once(self, mark: DecimalMark | None, textual: Bools) -> RawTable | None:
        """Mark in `textual` the columns that are not plain. None if one shows late: read again."""
        most_rows = min(self._limits.max_rows, self._limits.max_cells // max(1, self._width - 1))
        matrix = np.empty((min(self._lines, most_rows), self._width))
        body = Body(self._header, self._options.footer_rows, "line")
        texts: list[pa.Array] = []
        numbers, height, complete = [], 0, True
        for cells, lines in self.blocks(body):
            self._limits.check_shape(height + len(lines), self._width - 1)
            before = int(textual.sum())
            if not height:
                textual |= self._any_in_column(pc.match_substring_regex(cells[:CHUNK], _CODE_OR_DATE))
            matrix[height : height + len(lines)] = self._convert(cells, mark, textual)
            complete = complete and not (height and textual.sum() > before)
            if complete and textual.any():
                texts.append(cells.filter(pa.array(np.tile(textual, len(lines)))))
            numbers.append(lines)
            height += len(lines)
        if not complete:
            return None
        raw = RawTable(self._header.names, matrix[:height], numbered("line", numbers), notices=body.notices())
        columns = np.flatnonzero(textual).tolist() if height else []
        if len(columns) > _FEW_COLUMNS:  # or each column would cost a call for each block
            texts = [pa.concat_arrays([block.cast(pa.large_string()) for block in texts])]
        raw.pending = {j: partial(_every, texts, k, len(columns)) for k, j in enumerate(columns)}
        return raw

    def _convert(self, cells: pa.Array, mark: DecimalMark | None, textual: Bools) -> Floats:
        """The block's plain numbers. Marks in `textual` each column that has anything else."""
        shape = (len(cells) // self._width, self._width)
        if mark == "point":
            skipped = pc.or_(pa.array(np.tile(textual, shape[0])), pc.is_in(cells, pa.array(["", "NA"])))
            with suppress(pa.ArrowInvalid):
                return np.asarray(pc.if_else(skipped, None, cells).cast(pa.float64())).reshape(shape)
        cells = pc.ascii_trim_whitespace(cells)
        plain = pc.match_substring_regex(cells, PLAIN_NUMBER[mark])
        missing = pc.is_in(pc.ascii_lower(cells), self._missing)
        textual |= self._any_in_column(pc.invert(pc.or_(plain, missing)))
        cells = pc.if_else(plain, cells, None)
        if mark == "comma":
            cells = pc.replace_substring(cells, ",", ".")
        return np.asarray(cells.cast(pa.float64())).reshape(shape)

    def _any_in_column(self, flags: pa.Array) -> Bools:
        found = np.zeros(self._width, np.bool_)
        found[np.flatnonzero(np.asarray(flags)) % self._width] = True
        return found

    def blocks(self, body: Body) -> Iterator[tuple[pa.Array, Ints]]:
        """Cells and line numbers: split by Arrow while the lines are regular, then by the CSV reader."""
        number = self._header.body_start
        last_regular = self._lines - tail_length(self._width) if not self._options.footer_rows else 0
        with self._file.open() as stream:
            next(islice(stream, number - 1, number - 1), None)
            while lines := stream.readlines(_BLOCK_CHARACTERS):
                checkpoint()
                cells = self._split(lines) if number + len(lines) <= last_regular else None
                if cells is None:
                    break
                yield cells, np.arange(number, number + len(lines))
                number += len(lines)
            for batch in batches(body.rows(self._dialect.rows(chain(lines, stream), number))):
                flat = list(chain.from_iterable(cells for _, cells in batch))
                yield pa.array(flat, pa.string()), np.array([line for line, _ in batch], np.int64)

    def _split(self, lines: list[str]) -> pa.Array | None:
        """The cells, if every line is a full row that `Body` would keep, and quotes hide nothing."""
        delimiter, quote = self._dialect.delimiter, self._dialect.quote
        if delimiter == " ":
            return None
        text = pc.ascii_rtrim(pa.array(lines, pa.large_string()), "\n")
        first_name = re.escape(next(filter(None, self._header.names), "#")[:100])
        separator = rf"\x{ord(delimiter):02x}"
        irregular = (
            rf"^[\s{separator}{quote}\x{{feff}}]*($|#|{first_name}[ {quote}]*({separator}|$)|(?i:{SUBTOTAL}))"
        )
        if pc.any(pc.match_substring_regex(text, irregular)).as_py():
            return None
        rows = pc.split_pattern(text, delimiter, max_splits=self._width)
        if (np.asarray(pc.list_value_length(rows)) != self._width).any():
            return None
        cells = rows.flatten().cast(pa.string())
        if not (quotes := sum(line.count(quote) for line in lines if quote in line)):
            return cells
        wrapped = pc.and_(pc.starts_with(cells, quote), pc.ends_with(cells, quote))
        pairs = pc.sum(pc.and_(wrapped, pc.greater(pc.binary_length(cells), 1))).as_py()
        return pc.ascii_trim(cells, quote) if quotes == 2 * pairs else None


def _decimal_mark(sample: list[Row]) -> DecimalMark | None:
    """The mark that the first rows prove, in columns that have no words."""
    marks = set()
    for column in islice(zip_longest(*(cells for _, cells in sample), fillvalue=""), _SAMPLED_COLUMNS):
        if all(kind_of(cell) != "word" for cell in column):
            marks |= {numeral.proves for cell in column if (numeral := parse_number(cell.strip()))} - {None}
    return marks.pop() if len(marks) == 1 else None


def _every(blocks: list[pa.Array], start: int, step: int) -> Coded:
    """One column of row-major blocks that have `step` columns."""
    return coded_column(
        pa.chunked_array([block.take(np.arange(start, len(block), step)) for block in blocks])
    )
