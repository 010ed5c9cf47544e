"""Reading tables and rows, from JSON and from files as people save them."""

from conformald.tables.bodies import from_arrays, from_records
from conformald.tables.cells import show_cell
from conformald.tables.encoding import EncodedRows, encode_columns, encode_rows
from conformald.tables.files import FileRows, Preview, preview_file, read_file, read_rows
from conformald.tables.known_columns import KnownColumns
from conformald.tables.names import find_column
from conformald.tables.observations import LabelledRows, encode_arrays, encode_records
from conformald.tables.options import DateOrder, DecimalMark, ReadOptions, TableLimits
from conformald.tables.query_files import QueryBlock, QueryFile, read_queries
from conformald.tables.rereading import read_as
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
    "QueryBlock",
    "QueryFile",
    "ReadOptions",
    "Table",
    "TableLimits",
    "encode_arrays",
    "encode_columns",
    "encode_records",
    "encode_rows",
    "find_column",
    "from_arrays",
    "from_records",
    "preview_file",
    "read_as",
    "read_file",
    "read_queries",
    "read_rows",
    "show_cell",
]
