"""Workbooks of Excel and LibreOffice."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.notices import Notice
from conformald.tables.formats.archives import damaged_if, open_zip, repack, scratch_file
from conformald.tables.formats.body import Body
from conformald.tables.formats.collect import collect
from conformald.tables.formats.detect import Opened
from conformald.tables.formats.header import HEAD_ROWS, Header, Row, find_header, is_filled
from conformald.tables.formats.sheet_size import check_by_trial, check_workbook_size
from conformald.tables.options import ReadOptions, TableLimits
from conformald.tables.raw import RawTable
from conformald.tables.words import clean, fold, quote, quoted


@dataclass(frozen=True, slots=True)
class Sheet:
    names: list[str]
    rows: Iterator[Row]
    notices: list[Notice]  # complete once the rows are read
    sheets: tuple[str, ...]


def read_workbook(file: Opened, target: str | None, options: ReadOptions, limits: TableLimits) -> RawTable:
    with open_sheet(file, target, options, limits) as sheet:
        raw = collect(sheet.names, sheet.rows, "row", limits)
    raw.notices, raw.sheets = sheet.notices, sheet.sheets
    raw.may_have_summaries = options.footer_rows != 0
    return raw


@contextmanager
def open_sheet(
    file: Opened, target: str | None, options: ReadOptions, limits: TableLimits
) -> Iterator[Sheet]:
    with _open_book(file, limits) as book, _calamine_errors(file.format):
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or names
        candidates = visible if options.sheet is None else [_named_sheet(names, options.sheet)]
        name, notices = _likeliest_sheet(book, candidates, target, options)
        sheet = book.get_sheet_by_name(name)
        header = _header(sheet, options)

    def rows() -> Iterator[Row]:
        body = Body(header, options.footer_rows, "row")
        with _calamine_errors(file.format):
            for number, cells in body.rows(row for row in _rows(sheet) if row[0] >= header.body_start):
                yield number, [None if cell == "" else cell for cell in cells]
        notices.extend(body.notices())

    yield Sheet(header.names, rows(), notices, tuple(names))


def _open_book(file: Opened, limits: TableLimits) -> CalamineWorkbook:
    """Other readers forgive what exports get wrong in a zip archive, so such a one is packed again."""
    try:
        return _load(file.path, file.format, limits)
    except InvalidInput:
        if file.format == "xls":
            raise
    with scratch_file(file.scratch) as plain:
        repack(file.path, plain, limits)
        return _load(plain, file.format, limits)


def _load(path: Path, kind: str, limits: TableLimits) -> CalamineWorkbook:
    if kind == "xlsx":
        with open_zip(path, limits) as archive, damaged_if(kind, ExpatError, LookupError, ValueError):
            check_workbook_size(archive, limits)
    else:
        check_by_trial(path, limits)
    with _calamine_errors(kind), path.open("rb") as stream:
        return CalamineWorkbook.from_filelike(stream)


@contextmanager
def _calamine_errors(kind: str) -> Iterator[None]:
    name = "an old Excel workbook (xls)" if kind == "xls" else kind
    with damaged_if(name, CalamineError, OverflowError, ValueError, OSError):
        try:
            yield
        except BaseException as error:
            if type(error).__name__ == "PanicException":  # Rust's; it has no importable class
                raise ValueError(str(error)) from None
            raise


def _named_sheet(names: list[str], wanted: str) -> str:
    by_key = {str(number): name for number, name in enumerate(names, start=1)}
    by_key |= {fold(name): name for name in names} | {name: name for name in names}
    if (name := by_key.get(wanted) or by_key.get(fold(wanted))) is None:
        raise InvalidInput(
            "unknown_sheet", f"There is no sheet {quote(wanted)}. Pass one of {quoted(names)}."
        )
    return name


def _likeliest_sheet(
    book: CalamineWorkbook, names: list[str], target: str | None, options: ReadOptions
) -> tuple[str, list[Notice]]:
    """The only sheet with a table, or with the target. With no target to go by, the largest."""
    if not names:
        raise InvalidInput("no_rows", "The workbook has no sheet of cells. Send one with a table.")
    if len(names) == 1:
        return names[0], []
    sizes, with_target = {}, []
    for name in names:
        checkpoint()
        sheet = book.get_sheet_by_name(name)
        try:
            header = _header(sheet, options)
        except InvalidInput:
            continue
        sizes[name] = sheet.height * sheet.width
        if target is not None and fold(target) in map(fold, header.names):
            with_target.append(name)
    if len(with_target) > 1:
        raise InvalidInput(
            "ambiguous_sheet",
            f"The sheets {quoted(with_target)} all have a column {quote(target)}. Pass sheet to choose one.",
        )
    chosen = with_target[0] if with_target else max(names, key=lambda name: sizes.get(name, 0))
    if not (others := [name for name in sizes if name != chosen]):
        return chosen, []
    message = f"Only the sheet {quote(clean(chosen))} was read, not {quoted(others)}. Pass sheet for another."
    return chosen, [Notice("sheet_chosen", message)]


def _header(sheet: CalamineSheet, options: ReadOptions) -> Header:
    first = options.header_row or 1
    filled = (row for row in _rows(sheet) if row[0] >= first and any(map(is_filled, row[1])))
    return find_header(list(islice(filled, HEAD_ROWS)), options.header_row, "row")


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    """The sheet's rows. A cell merged downwards gives its value to each row that it spans."""
    if sheet.start is None:
        return
    left = sheet.start[1]
    merges: dict[int, list[tuple[int, int]]] = {}
    for (top, column), (bottom, right) in sheet.merged_cell_ranges or ():
        if column == right and 0 <= column - left < sheet.width:
            merges.setdefault(top, []).append((column - left, bottom))
    spanning: dict[int, tuple[int, Any]] = {}
    for index, cells in enumerate(sheet.iter_rows()):
        spanning = {column: span for column, span in spanning.items() if span[0] >= index}
        for column, (_, value) in spanning.items():
            cells[column] = value
        for column, bottom in merges.get(index, ()):
            spanning[column] = bottom, cells[column]
        yield index + 1, cells
