"""From what a reader found to a typed table, with a report of all that was changed or left out."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from conformald.arrays import Bools, Floats
from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.notices import Notice
from conformald.schemas.kinds import ColumnType
from conformald.schemas.spelling import PLAIN, Spelling
from conformald.tables.conventions import Conventions, Undecided
from conformald.tables.inference import ColumnReader
from conformald.tables.names import find_column, names_an_index, settle_header
from conformald.tables.numerals import missing_numbers
from conformald.tables.options import ReadOptions, TableLimits
from conformald.tables.raw import Coded, RawTable, coded, not_finite, row_blocks, shrink
from conformald.tables.summaries import find_summaries, summary_labels
from conformald.tables.suspect_numbers import missing_code_notices
from conformald.tables.table import Column, Table
from conformald.tables.words import counted, listing, quote, quoted

_MOST_NOTICES_OF_A_KIND = 10
_MOST_VALUES_KEPT = 2000  # of a column that might have been read as categories
_LEFT_OUT = {
    "text": "identifier-like or free text",
    "index": "a row number or id",
}
_LEFT_OUT_REMEDIES = {
    "text": "To use one as categories, upload a file and name it in category_columns.",
    "index": "To use one, name it in the model's features.",
}
_IF_EMPTY = "If a spreadsheet shows values there, open it and save it again to store its formulas' results."


@dataclass(slots=True)
class TypedTable:
    """A raw table whose `numbers` now hold every column, and the rows and columns that count."""

    raw: RawTable
    names: list[str]
    rows: Bools
    columns: Bools
    categories: dict[int, tuple[str, ...]] = field(default_factory=dict)
    usual: Spelling = PLAIN
    spellings: dict[int, Spelling] = field(default_factory=dict)  # where not `usual`
    written: dict[int, Coded] = field(default_factory=dict)

    @classmethod
    def of(cls, raw: RawTable) -> "TypedTable":
        """With its names settled, and as yet no column interpreted."""
        if not len(raw.numbers):
            raise InvalidInput("no_rows", "The table has no rows. Send at least one row of data.")
        names, notices = settle_header(raw.names)
        raw.notices += notices
        return cls(raw, names, np.ones(len(raw.numbers), np.bool_), np.ones(len(names), np.bool_))

    def spelling(self, position: int) -> Spelling:
        return self.spellings.get(position, self.usual)


def type_columns(typed: TypedTable, options: ReadOptions) -> TypedTable:
    """Interpret every pending column in place."""
    raw, names = typed.raw, typed.names
    labels = _interpret(typed, options)
    for block in row_blocks(raw.numbers):
        if (infinite := np.isinf(raw.numbers[block])).any():
            row, column = np.argwhere(infinite)[0]
            raise not_finite(f"The cell at {raw.row_place(block.start + row)}, column {quote(names[column])}")
    for position, name in enumerate(raw.names):
        if not name and np.isnan(raw.numbers[:, position]).all():
            typed.columns[position] = False
    if raw.may_have_summaries:
        summaries, notices = find_summaries(raw, labels)
        typed.rows[summaries] = False
        raw.notices += notices
    return typed


def split_target(raw: RawTable, target: str, options: ReadOptions, limits: TableLimits) -> Table:
    """The table whose target is one of the raw columns."""
    limits.check_shape(len(raw.numbers), len(raw.names) - 1)
    typed = TypedTable.of(raw)
    position = find_column(typed.names, target, "target")
    if raw.names.count(typed.names[position]) > 1:
        raise InvalidInput(
            "ambiguous_column", f"Several columns are named {quote(target)}. Rename all but the target."
        )
    typed.columns[position] = False
    return _finish(type_columns(typed, options), typed, position)


def join_target(features: RawTable, target: RawTable, options: ReadOptions) -> Table:
    """The table whose target came apart from its features."""
    typed = type_columns(TypedTable.of(features), options)
    own_options = ReadOptions(decimal=options.decimal, missing_values=options.missing_values)
    typed_target = type_columns(TypedTable.of(target), own_options)
    features.notices += target.notices
    return _finish(typed, typed_target, 0)


def describe(typed: TypedTable) -> tuple[tuple[Column, ...], Floats, tuple[Notice, ...]]:
    """The columns, cells and notices of the rows and columns that count. Uses up `typed`."""
    raw = typed.raw
    cells = shrink(raw.numbers, typed.rows, typed.columns)
    missing = np.zeros(cells.shape[1], np.int64)
    for block in row_blocks(cells):
        missing += np.isnan(cells[block]).sum(axis=0)
    columns, gaps, empty = [], [], []
    left_out: dict[str, list[str]] = {}
    for position, source in enumerate(np.flatnonzero(typed.columns).tolist()):
        name, kind, absent = typed.names[source], raw.types.get(source, "number"), int(missing[position])
        categories, reason, spelling = typed.categories.get(source, ()), None, typed.spelling(source)
        if kind == "category":
            categories = _drop_unused(cells[:, position], categories)
        if kind == "text":
            cells[:, position], reason = np.nan, "text"
        elif absent == len(cells):
            # It stays in models, since it would be there had the query been a training row.
            spelling = spelling.model_copy(update={"empty": True})
            empty.append(name)
        elif kind == "number" and names_an_index(raw.names[source]) and _counts_rows(cells[:, position]):
            reason = "index"
        if reason:
            left_out.setdefault(reason, []).append(name)
        elif 0 < absent < len(cells):
            gaps.append(f"{absent:,} in {quote(name)}")
        columns.append(
            Column(name, kind, absent, categories, _LEFT_OUT[reason] if reason else None, spelling)
        )
    notices = list(raw.notices)
    for reason, names in left_out.items():
        message = f"Left out of models as {_LEFT_OUT[reason]}: {quoted(names)}."
        notices.append(Notice("column_left_out", f"{message} {_LEFT_OUT_REMEDIES[reason]}"))
    if empty:
        message = f"No row has a value for {quoted(empty)}. A query may give one, or leave the column out."
        notices.append(Notice("empty_column", f"{message} {_IF_EMPTY}"))
    if gaps:
        message = f"Some cells are missing: {listing(gaps)}. Their rows are kept, and models allow for them."
        notices.append(Notice("missing_values", message))
    return tuple(columns), cells, capped(notices)


def capped(notices: list[Notice]) -> tuple[Notice, ...]:
    """The first few notices of each kind, and a count of the rest: a wide table could have thousands."""
    seen: Counter[str] = Counter()
    kept = []
    for notice in notices:
        seen[notice.code] += 1
        if seen[notice.code] <= _MOST_NOTICES_OF_A_KIND:
            kept.append(notice)
    for code, count in seen.items():
        if count > _MOST_NOTICES_OF_A_KIND:
            kept.append(Notice(code, f"{count - _MOST_NOTICES_OF_A_KIND:,} more like this are not shown."))
    return tuple(kept)


def missing_target_notice(name: str, places: list[str], count: int) -> Notice:
    return Notice(
        "missing_target",
        f"Left out {counted(count, 'row')} with no value for the target {quote(name)}: "
        f"{listing(places, count)}. Fill it in to use them.",
    )


def _interpret(typed: TypedTable, options: ReadOptions) -> dict[int, str]:
    """Returns, by row, the labels that may mark a summary."""
    raw = typed.raw
    forced = _forced_types(typed.names, options)
    conventions = Conventions(options, raw.delimiter, {raw.decimal_seen} if raw.decimal_seen else set())
    waiting = sorted(raw.pending.keys() | forced.keys())
    _blank_out(raw, options.missing_values)
    labels: dict[int, str] = {}
    shown = {}
    while waiting:
        undecided = []
        for position in waiting:
            checkpoint()
            fetch = raw.pending.get(position)
            column = fetch() if fetch else coded(raw.numbers[:, position].tolist())
            reader = ColumnReader(typed.names[position], column, raw.row_place, conventions)
            try:
                reading = reader.read(forced.get(position))
            except Undecided:
                undecided.append(position)
                continue
            raw.numbers[:, position] = reading.worth[column.codes]
            raw.types[position] = reading.type
            raw.notices += reading.notices
            typed.categories[position] = reading.categories
            shown[position] = tuple(item for item in reading.spelling.items() if item[1])
            if reading.type == "category" or len(column.values) <= _MOST_VALUES_KEPT:
                typed.written[position] = column.compact()
            if raw.may_have_summaries and (reading.type in ("category", "text") or reading.notices):
                labels |= summary_labels(column)
        waiting, conventions.complete = undecided, True
    raw.notices += conventions.notices + conventions.odd_mark_notices()
    typed.usual = conventions.usual()
    shared = cache(lambda own: typed.usual.model_copy(update=dict(own)))
    typed.spellings = {position: shared(own) for position, own in shown.items()}
    return labels


def _forced_types(names: list[str], options: ReadOptions) -> dict[int, ColumnType]:
    forced: dict[int, ColumnType] = {}
    requests: dict[ColumnType, tuple[str, ...]] = {
        "number": options.number_columns,
        "category": options.category_columns,
        "text": options.text_columns,
    }
    for kind, wanted in requests.items():
        for name in wanted:
            if forced.setdefault(find_column(names, name, f"{kind}_columns entry"), kind) != kind:
                raise InvalidInput("invalid_option", f"Column {quote(name)} is given two types. Choose one.")
    return forced


def _blank_out(raw: RawTable, spellings: tuple[str, ...]) -> None:
    """Apply numeric marks of a missing value, such as -999, to the columns that are numbers already."""
    plain = np.array([position not in raw.types for position in range(len(raw.names))]) if spellings else None
    for sentinel in missing_numbers(spellings):
        for block in row_blocks(raw.numbers):
            raw.numbers[block][(raw.numbers[block] == sentinel) & plain] = np.nan


def _target_values(typed: TypedTable, position: int) -> Floats:
    name, kind = quote(typed.names[position]), typed.raw.types.get(position, "number")
    if kind not in ("number", "boolean"):
        why = [notice.message for notice in typed.raw.notices if notice.message.startswith(f"Column {name}")]
        examples = typed.categories.get(position, ())[:3]
        found = f"The target {name} holds {'dates' if kind == 'date' else 'text'}"
        found += f", such as {quoted(examples)}." if examples else "."
        raise InvalidInput("invalid_target", " ".join([found, *why, "Choose a column of numbers."]))
    values = typed.raw.numbers[:, position].copy()
    if np.isnan(values[typed.rows]).all():
        raise InvalidInput(
            "no_rows",
            f"No row has a value for the target {name}. Fill it in. {_IF_EMPTY}",
        )
    return values


def _finish(typed: TypedTable, with_target: TypedTable, position: int) -> Table:
    target_name, target = with_target.names[position], _target_values(with_target, position)
    unlabelled = np.flatnonzero(np.isnan(target) & typed.rows)
    if len(unlabelled):
        places = [typed.raw.row_place(row) for row in unlabelled[:5].tolist()]
        typed.raw.notices.append(missing_target_notice(target_name, places, len(unlabelled)))
        typed.rows[unlabelled] = False
    columns, cells, notices = describe(typed)
    target = target[typed.rows]
    notices += missing_code_notices(columns, cells, target_name, target)
    written = {typed.names[j]: column.of_rows(typed.rows) for j, column in typed.written.items()}
    return Table(columns, cells, target_name, target, notices, with_target.spelling(position), written)


def _counts_rows(values: Floats) -> bool:
    return (
        len(values) > 2 and bool((values == np.floor(values)).all()) and len(np.unique(values)) == len(values)
    )


def _drop_unused(codes: Floats, categories: tuple[str, ...]) -> tuple[str, ...]:
    """Renumber, in place, past categories that only left-out rows had."""
    filled = ~np.isnan(codes)
    used, codes[filled] = np.unique(codes[filled], return_inverse=True)
    return tuple(categories[int(code)] for code in used)
