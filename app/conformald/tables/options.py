"""What a caller may say about a file, and how large a table may be."""

import codecs
import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, get_args

from conformald.errors import InvalidInput, LimitExceeded
from conformald.schemas.spelling import DateOrder as DateOrder
from conformald.schemas.spelling import DecimalMark as DecimalMark
from conformald.tables.words import quote

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
MAX_FOOTER_ROWS = 1000


@dataclass(frozen=True, slots=True)
class TableLimits:
    """The largest table that is read. The target counts as neither a column nor cells."""

    max_rows: int = 5_000_000
    max_columns: int = 200_000
    max_cells: int = 100_000_000
    max_expanded_bytes: int = 2 * 1024**3
    max_sheet_cells: int = 25_000_000

    def check_shape(self, rows: int, columns: int) -> None:
        """Refuse a table that is known to have at least this many rows and columns."""
        for unit, size, limit in (
            ("rows", rows, self.max_rows),
            ("columns", columns, self.max_columns),
            ("cells", rows * columns, self.max_cells),
        ):
            if size > limit:
                raise LimitExceeded(
                    f"too_many_{unit}",
                    f"The table has more than {limit:,} {unit}, the limit max_{unit}. "
                    "Send a smaller table, or raise the limit.",
                )

    def check_expanded(self, size: int) -> None:
        """Refuse a compressed file that is known to expand to at least this many bytes."""
        if size > self.max_expanded_bytes:
            raise LimitExceeded(
                "expands_too_far",
                f"The file expands to more than {self.max_expanded_bytes:,} bytes, the limit "
                "max_expanded_bytes. Send a smaller file, or raise the limit.",
            )


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Answers to what a file leaves open. Messages name these fields as query parameters."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    header_row: int | None = None
    footer_rows: int | None = None
    missing_values: tuple[str, ...] = ()
    number_columns: tuple[str, ...] = ()
    category_columns: tuple[str, ...] = ()
    text_columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        mark = self.delimiter_character
        for name, valid, expected in (
            ("encoding", self.encoding is None or _is_encoding(self.encoding), "a name such as cp1252"),
            (
                "delimiter",
                mark is None or (len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'),
                f"one ASCII character or one of {', '.join(DELIMITERS)}",
            ),
            ("decimal", self.decimal in (None, *get_args(DecimalMark)), "point or comma"),
            ("date_order", self.date_order in (None, *get_args(DateOrder)), "dmy, mdy or ymd"),
            ("header_row", 0 <= (self.header_row or 0) < 2**31, "a line number, or 0 for no header"),
            ("footer_rows", 0 <= (self.footer_rows or 0) <= MAX_FOOTER_ROWS, f"0 to {MAX_FOOTER_ROWS}"),
        ):
            if not valid:
                raise InvalidInput(
                    "invalid_option", f"{name} is {quote(getattr(self, name))}; it must be {expected}."
                )

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From values as they arrive: None for one that is not given, lists, and a sheet's number."""
        values: dict[str, Any]
        values = {name: tuple(v) if isinstance(v, list) else v for name, v in given.items() if v is not None}
        if "sheet" in values:
            values["sheet"] = str(values["sheet"])
        return cls(**values)

    @property
    def delimiter_character(self) -> str | None:
        return None if self.delimiter is None else DELIMITERS.get(self.delimiter, self.delimiter)


def _is_encoding(name: str) -> bool:
    try:
        io.TextIOWrapper(io.BytesIO(), encoding=name)
    except (LookupError, ValueError):
        return False
    # These pass for text encodings, but no file is saved in them.
    return not any(word in codecs.lookup(name).name for word in ("escape", "idna", "puny", "undef", "utf-7"))


DEFAULT_LIMITS = TableLimits()
DEFAULT_OPTIONS = ReadOptions()
