"""Reading tables and rows, from JSON and from files as people save them."""

from conformald.tables.bodies import from_arrays, from_records
from conformald.tables.files import FileRows, Preview, preview_file, read_file, read_rows
from conformald.tables.known_columns import EncodedRows, KnownColumns, encode_rows, show_cell
from conformald.tables.names import find_column
from conformald.tables.observations import LabelledRows, encode_arrays, encode_records
from conformald.tables.options import DateOrder, DecimalMark, ReadOptions, TableLimits
from conformald.tables.table import Column, Table
from conformald.tables.words import Cell

__all__ = [
    "Cell",
    "Column",
    "DateOrder",
    "DecimalMark",
    "EncodedRows",
    "FileRows",
    "KnownColumns",
    "LabelledRows",
    "Preview",
    "ReadOptions",
    "Table",
    "TableLimits",
    "encode_arrays",
    "encode_records",
    "encode_rows",
    "find_column",
    "from_arrays",
    "from_records",
    "preview_file",
    "read_file",
    "read_rows",
    "show_cell",
]
