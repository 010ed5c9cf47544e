"""CSV, TSV and their relatives."""

from collections.abc import Iterator
from itertools import islice
from typing import TextIO

from conformald.errors import InvalidInput
from conformald.tables.formats.body import Body
from conformald.tables.formats.collect import collect
from conformald.tables.formats.decoding import TextFile
from conformald.tables.formats.dialect import DECLARATION, Dialect, detect_dialect
from conformald.tables.formats.header import HEAD_ROWS, Header, Row, find_header, is_filled, with_row_names
from conformald.tables.options import ReadOptions, TableLimits
from conformald.tables.raw import RawTable

_SMALL_FILE = 1 << 17  # bytes: read in less time than it takes to import Arrow
_HEAD_CHARACTERS = 1 << 20


def read_delimited(file: TextFile, options: ReadOptions, limits: TableLimits, keep_text: bool) -> RawTable:
    dialect, header, sample = read_head(file, options, limits)
    if keep_text or file.path.stat().st_size <= _SMALL_FILE:
        body = Body(header, options.footer_rows, "line")
        with file.open() as stream:
            rows = dialect.rows(islice(stream, header.body_start - 1, None), header.body_start)
            raw = collect(header.names, body.rows(rows), "line", limits)
        raw.notices = body.notices()
    else:
        from conformald.tables.formats.bulk import BulkReader

        raw = BulkReader(file, dialect, header, options, limits).read(sample)
    raw.delimiter = dialect.delimiter
    raw.may_have_summaries = options.footer_rows != 0
    return raw


def read_head(file: TextFile, options: ReadOptions, limits: TableLimits) -> tuple[Dialect, Header, list[Row]]:
    """The dialect, the header, and the first rows of data."""
    with file.open() as stream:
        declared = DECLARATION.fullmatch(stream.readline(20))
    first_line = options.header_row or (2 if declared else 1)
    with file.open() as stream:
        lines = list(_head_lines(stream, first_line))
    given = options.delimiter_character or (declared[1] if declared and declared[1] != '"' else None)
    dialect = detect_dialect(lines, given)
    if dialect.delimiter != " ":
        # Before any line is split: one line could hold far more cells than memory.
        counts = [line.count(dialect.delimiter) for line in lines if dialect.quote not in line]
        limits.check_shape(0, max(counts, default=0))
    head = []
    with file.open() as stream:
        for number, cells in dialect.rows(islice(stream, first_line - 1, None), first_line):
            if number >= first_line + len(lines):
                break
            limits.check_shape(0, len(cells) - 1)
            if any(map(is_filled, cells)):
                head.append((number, cells))
    header = find_header(head, options.header_row, "line", spaced=dialect.delimiter == " ")
    if header.usual_length == len(header.names) + 1:
        body = [row for row in head if row[0] >= header.body_start]
        line = lines[header.body_start - first_line].lstrip(" ")
        # R leaves numbers bare, so quotes around every cell say nothing.
        is_quoted = line.startswith(dialect.quote) and line.count(dialect.quote) < 2 * header.usual_length
        header = with_row_names(header, body, is_quoted=is_quoted, delimiter=dialect.delimiter)
    limits.check_shape(0, len(header.names) - 1)
    if len(header.names) == 1 and any(mark in header.names[0] for mark in ",;\t") and not options.delimiter:
        raise InvalidInput(
            "unknown_delimiter",
            "Each line of the file reads as a single cell. Remove any quotes around whole lines, "
            "or pass delimiter.",
        )
    return dialect, header, [row for row in head if row[0] >= header.body_start]


def _head_lines(stream: TextIO, first_line: int) -> Iterator[str]:
    filled = size = 0
    for line in islice(stream, first_line - 1, None):
        yield line
        filled += bool(line.strip(",;| \t\n"))
        size += len(line)
        if filled >= HEAD_ROWS or (size > _HEAD_CHARACTERS and filled >= 4) or size > 32 * _HEAD_CHARACTERS:
            return
