"""From what a reader found to a typed table, with a report of all that was changed or left out."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from conformald.arrays import Bools, Floats
from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.notices import Notice
from conformald.schemas.kinds import ColumnType
from conformald.tables.conventions import Conventions, Undecided
from conformald.tables.inference import ColumnReader
from conformald.tables.names import find_column, names_an_index, settle_header
from conformald.tables.options import ReadOptions, TableLimits
from conformald.tables.raw import RawTable, coded, not_finite, row_blocks, shrink
from conformald.tables.table import Column, Table
from conformald.tables.words import counted, listing, quote, quoted

_MOST_NOTICES_OF_A_KIND = 10
_LEFT_OUT = {
    "text": "identifier-like or free text",
    "index": "a row number or id",
    "empty": "empty",
}
_LEFT_OUT_REMEDIES = {
    "text": "To use one as categories, upload a file and name it in category_columns.",
    "index": "To use one, name it in the model's features.",
    "empty": "If a spreadsheet shows values there, open it and save it again to store its formulas' results.",
}


@dataclass(slots=True)
class TypedTable:
    """A raw table whose `numbers` now hold every column, and the rows and columns that count."""

    raw: RawTable
    names: list[str]
    rows: Bools
    columns: Bools
    categories: dict[int, tuple[str, ...]] = field(default_factory=dict)


def type_columns(raw: RawTable, options: ReadOptions) -> TypedTable:
    """Interpret every pending column in place."""
    if not len(raw.numbers):
        raise InvalidInput("no_rows", "The table has no rows. Send at least one row of data.")
    names, notices = settle_header(raw.names)
    typed = TypedTable(raw, names, np.ones(len(raw.numbers), np.bool_), np.ones(len(names), np.bool_))
    raw.notices += notices
    _interpret(typed, options)
    for block in row_blocks(raw.numbers):
        if (infinite := np.isinf(raw.numbers[block])).any():
            row, column = np.argwhere(infinite)[0]
            raise not_finite(f"The cell at {raw.row_place(block.start + row)}, column {quote(names[column])}")
    for position, name in enumerate(raw.names):
        if not name and np.isnan(raw.numbers[:, position]).all():
            typed.columns[position] = False
    if raw.may_end_in_totals and _ends_in_totals(raw.numbers):
        typed.rows[-1] = False
        place = raw.row_place(len(raw.numbers) - 1)
        message = f"The last row ({place}) is the sum of the others, and was left out."
        raw.notices.append(Notice("rows_skipped", f"{message} To keep it, pass footer_rows=0."))
    return typed


def split_target(raw: RawTable, target: str, options: ReadOptions, limits: TableLimits) -> Table:
    """The table whose target is one of the raw columns."""
    limits.check_shape(len(raw.numbers), len(raw.names) - 1)
    names = settle_header(raw.names)[0]
    position = find_column(names, target, "target")
    if raw.names.count(names[position]) > 1:
        raise InvalidInput(
            "ambiguous_column", f"Several columns are named {quote(target)}. Rename all but the target."
        )
    typed = type_columns(raw, options)
    values = _target_values(typed, position)
    typed.columns[position] = False
    return _finish(typed, typed.names[position], values)


def join_target(features: RawTable, target: RawTable, options: ReadOptions) -> Table:
    """The table whose target came apart from its features."""
    typed = type_columns(features, options)
    own_options = ReadOptions(decimal=options.decimal, missing_values=options.missing_values)
    values = _target_values(type_columns(target, own_options), 0)
    features.notices += target.notices
    return _finish(typed, target.names[0], values)


def describe(typed: TypedTable) -> tuple[tuple[Column, ...], Floats, tuple[Notice, ...]]:
    """The columns, cells and notices of the rows and columns that count. Uses up `typed`."""
    raw = typed.raw
    cells = shrink(raw.numbers, typed.rows, typed.columns)
    missing = np.zeros(cells.shape[1], np.int64)
    for block in row_blocks(cells):
        missing += np.isnan(cells[block]).sum(axis=0)
    columns, gaps = [], []
    left_out: dict[str, list[str]] = {}
    for position, source in enumerate(np.flatnonzero(typed.columns).tolist()):
        name, kind, absent = typed.names[source], raw.types.get(source, "number"), int(missing[position])
        categories, reason = typed.categories.get(source, ()), None
        if kind == "category":
            categories = _drop_unused(cells[:, position], categories)
        if kind == "text":
            cells[:, position], reason = np.nan, "text"
        elif absent == len(cells):
            reason = "empty"
        elif kind == "number" and names_an_index(raw.names[source]) and _counts_rows(cells[:, position]):
            reason = "index"
        if reason:
            left_out.setdefault(reason, []).append(name)
        elif absent:
            gaps.append(f"{absent:,} in {quote(name)}")
        columns.append(Column(name, kind, absent, categories, _LEFT_OUT[reason] if reason else None))
    notices = list(raw.notices)
    for reason, names in left_out.items():
        message = f"Left out of models as {_LEFT_OUT[reason]}: {quoted(names)}."
        notices.append(Notice("column_left_out", f"{message} {_LEFT_OUT_REMEDIES[reason]}"))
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


def _interpret(typed: TypedTable, options: ReadOptions) -> None:
    raw = typed.raw
    forced = _forced_types(typed.names, options)
    conventions = Conventions(options, raw.delimiter, {raw.decimal_seen} if raw.decimal_seen else set())
    waiting = sorted(raw.pending.keys() | forced.keys())
    _blank_out(raw, options.missing_values)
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
        waiting, conventions.complete = undecided, True
    raw.notices += conventions.notices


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
    for spelling in spellings:
        try:
            sentinel = float(spelling)
        except ValueError:
            continue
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
            f"No row has a value for the target {name}. Fill it in. {_LEFT_OUT_REMEDIES['empty']}",
        )
    return values


def _finish(typed: TypedTable, target_name: str, target: Floats) -> Table:
    unlabelled = np.flatnonzero(np.isnan(target) & typed.rows)
    if len(unlabelled):
        places = [typed.raw.row_place(row) for row in unlabelled[:5].tolist()]
        typed.raw.notices.append(missing_target_notice(target_name, places, len(unlabelled)))
        typed.rows[unlabelled] = False
    columns, cells, notices = describe(typed)
    return Table(columns, cells, target_name, target[typed.rows], notices)


def _ends_in_totals(numbers: Floats) -> bool:
    """Whether the last row is an unlabelled sum: each cell is blank or the total of those above."""
    filled = np.flatnonzero(~np.isnan(numbers[-1]))
    if len(numbers) < 5 or not numbers[-1, filled].any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return all(
            np.isclose(np.nansum(numbers[:-1, j]), numbers[-1, j], rtol=1e-6, atol=0) for j in filled
        ) and any(np.count_nonzero(np.nan_to_num(numbers[:-1, j])) > 2 for j in filled)


def _counts_rows(values: Floats) -> bool:
    return (
        len(values) > 2 and bool((values == np.floor(values)).all()) and len(np.unique(values)) == len(values)
    )


def _drop_unused(codes: Floats, categories: tuple[str, ...]) -> tuple[str, ...]:
    """Renumber, in place, past categories that only left-out rows had."""
    filled = ~np.isnan(codes)
    used, codes[filled] = np.unique(codes[filled], return_inverse=True)
    return tuple(categories[int(code)] for code in used)
