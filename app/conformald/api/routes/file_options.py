"""The query parameters that settle what a file leaves open."""

from typing import Any

from conformald.schemas.base import Request, field
from conformald.tables import ReadOptions
from conformald.tables.options import MAX_FOOTER_ROWS, DateOrder, DecimalMark


def _detected(description: str, example: object, **bounds: int) -> Any:
    return field(f"{description} Told from the file if omitted.", example, default=None, **bounds)


def _repeatable(description: str, example: str) -> Any:
    return field(f"{description} Repeat the parameter for each.", [example], default_factory=list)


class FileOptions(Request):
    sheet: str | None = _detected("Of a workbook: the sheet's name, or its number from 1.", "1")
    encoding: str | None = _detected("Of a text file: its character encoding.", "utf-8")
    delimiter: str | None = _detected(
        "One character, or `comma`, `semicolon`, `tab`, `pipe` or `space`.", "comma"
    )
    decimal: DecimalMark | None = _detected("The decimal mark.", "point")
    date_order: DateOrder | None = _detected("The order of day, month and year in dates.", "dmy")
    header_row: int | None = _detected("The line that names the columns, from 1; 0 if none does.", 1, ge=0)
    footer_rows: int | None = _detected("Filled rows to drop from the end.", 0, ge=0, le=MAX_FOOTER_ROWS)
    missing_values: list[str] = _repeatable("Further spellings of a missing cell.", "-999")
    number_columns: list[str] = _repeatable("Columns to read as numbers.", "area")
    category_columns: list[str] = _repeatable("Columns to read as categories.", "garden")
    text_columns: list[str] = _repeatable("Columns to leave out as free text.", "agent")

    def for_reader(self) -> ReadOptions:
        return ReadOptions.of({name: value for name, value in self if name in FileOptions.model_fields})


class UploadOptions(FileOptions):
    target: str | None = field("The column to predict. Only an npz file needs none.", "price", default=None)
