"""A file of rows to predict, read a block at a time against the columns that a model knows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.notices import Notice
from conformald.tables.assembly import capped
from conformald.tables.encoding import EncodedRows, RowNames, encode_ordered
from conformald.tables.formats.detect import open_file
from conformald.tables.known_columns import KnownColumns
from conformald.tables.names import find_column, settle_header
from conformald.tables.options import DEFAULT_LIMITS, DEFAULT_OPTIONS, ReadOptions, TableLimits
from conformald.tables.words import fold

if TYPE_CHECKING:
    import pyarrow as pa

    from conformald.tables.formats.blocks import Blocks


@dataclass(frozen=True, slots=True)
class QueryBlock:
    """`cells` are the file's own, to copy beside the answers. They have one schema in all blocks."""

    first_row: int
    cells: "pa.RecordBatch"
    encoded: EncodedRows


@contextmanager
def read_queries(
    path: Path,
    known: KnownColumns,
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: TableLimits = DEFAULT_LIMITS,
    *,
    scratch: Path | None = None,
    block_rows: int = 32768,
) -> Iterator["QueryFile"]:
    """For CSV, JSON Lines and Parquet the memory does not grow with the file.

    A compressed file is expanded in the folder `scratch`, by default the system's temporary one.
    """
    from conformald.tables.formats.blocks import read_blocks

    with (
        open_file(path, options.encoding, limits, scratch) as file,
        read_blocks(file, next(iter(known.required), None), options, limits, block_rows) as source,
    ):
        yield QueryFile(source, known, options, limits, block_rows)


class QueryFile:
    """Columns are found by name, or by position if they have none. Those that no model uses are copied."""

    def __init__(
        self,
        source: "Blocks",
        known: KnownColumns,
        options: ReadOptions,
        limits: TableLimits,
        block_rows: int,
    ) -> None:
        from conformald.tables.query_spellings import QuerySpellings

        self._source, self._known, self._limits, self._block_rows = source, known, limits, block_rows
        self._absent = options.missing_values
        self._all_names, self._header_notices = settle_header(source.names)
        self._places = _find_columns(self._all_names, known)
        self._spellings = QuerySpellings(known, options, source.delimiter)
        self._blocks = iter(source.blocks)
        self._first = next(self._blocks, None)
        if self._first is None:
            raise InvalidInput("no_rows", "The table has no rows. Send at least one row of data.")
        self._copied = self._columns_to_copy(self._first)
        self.names = [self._all_names[position] for position in self._copied]

    @property
    def notices(self) -> tuple[Notice, ...]:
        """About the file as a whole. Complete once every block has been read."""
        return capped([*self._source.notices, *self._header_notices, *self._spellings.notices])

    def __iter__(self) -> Iterator[QueryBlock]:
        first_row = 0
        columns, self._first = self._first, None
        while columns is not None:
            for start in range(0, len(columns[0]), self._block_rows):
                checkpoint()
                part = [cells[start : start + self._block_rows] for cells in columns]
                self._limits.check_shape(first_row + len(part[0]), len(part) - 1)
                yield self._block(part, first_row)
                first_row += len(part[0])
            columns = next(self._blocks, None)

    def _columns_to_copy(self, columns: Sequence[Any]) -> list[int]:
        """All but those that only a trailing delimiter or a sheet's margin makes."""
        from conformald.tables.formats.copies import as_copied

        return [
            position
            for position, (name, cells) in enumerate(zip(self._source.names, columns, strict=True))
            if name or position in self._places or as_copied(cells, ()).null_count < len(cells)
        ]

    def _block(self, columns: Sequence[Any], first_row: int) -> QueryBlock:
        import pyarrow as pa

        from conformald.tables.formats.copies import as_copied, as_standard

        place = RowNames("rows", first_row)
        given = [None if position is None else columns[position] for position in self._places]
        readers = self._spellings.readers(given, place)
        encoded = encode_ordered(self._known, readers, given, len(columns[0]), place)
        standard = {
            position: as_standard(columns[position], column, values)
            for position, column, values in zip(self._places, self._known.used, encoded.cells.T, strict=True)
            if position is not None
        }
        copies = [
            as_copied(columns[position], self._absent) if (own := standard.get(position)) is None else own
            for position in self._copied
        ]
        return QueryBlock(first_row, pa.RecordBatch.from_arrays(copies, self.names), encoded)


def _find_columns(names: list[str], known: KnownColumns) -> list[int | None]:
    """The position in the file of each column that the model uses."""
    folded, positions = set(map(fold, names)), range(len(names))
    is_unnamed = names in ([f"column_{j + 1}" for j in positions], [f"x{j}" for j in positions])
    if is_unnamed and folded.isdisjoint(map(fold, known.names)):
        return known.positions_in(names, "rows[0]")
    exact, required = dict(zip(names, positions, strict=True)), set(known.required)
    places: list[int | None] = []
    for name in known.names:
        try:
            is_absent = name not in required and fold(name) not in folded
            places.append(
                None if is_absent else exact.get(name) or find_column(names, name, "model's column")
            )
        except InvalidInput as error:
            remedy = "Rename a column, or add it; its cells may be empty."
            raise InvalidInput(error.code, f"{error.detail} {remedy}") from None
    return places
