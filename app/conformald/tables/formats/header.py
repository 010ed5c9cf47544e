"""Finding the header among the first rows of a sheet or a delimited file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from statistics import median_high
from typing import Any, Literal

from conformald.errors import InvalidInput
from conformald.notices import Notice
from conformald.tables.dates import parse_date
from conformald.tables.names import names_an_index
from conformald.tables.numerals import parse_number
from conformald.tables.raw import as_value
from conformald.tables.words import MISSING_AMONG_VALUES, counted, label, quote

Row = tuple[int, Sequence[Any]]  # its number in the file, from 1, and its cells
Kind = Literal["blank", "value", "word"]

HEAD_ROWS = 100
_COLUMNS_JUDGED = 100
_COMMENT_MARKS = ("#", "##", "%", "//", ";", "!")
_YEAR = re.compile(r"(?:19|20)\d\d")
_BEFORE_NAMES = re.compile(r"^[#%/!]* ?(?:\w+: )?")  # as in "# Columns: a b y"


@dataclass(frozen=True, slots=True)
class Header:
    names: list[str]
    body_start: int  # the number of the first row of data
    usual_length: int  # of a row of data, which a trailing delimiter makes longer than the header
    notices: list[Notice]


def text_of(cell: object) -> str:
    value = as_value(cell)
    return "" if value is None else label(value)


def is_filled(cell: object) -> bool:
    return not isinstance(cell, str) or bool(cell.strip(" \t\n\xa0\x1a\x00\ufeff"))


def kind_of(cell: object) -> Kind:
    text = text_of(cell)
    if text.casefold() in MISSING_AMONG_VALUES:
        return "blank"
    numeral = parse_number(text)
    return "value" if (numeral and numeral.form == "plain") or parse_date(text) else "word"


def find_header(head: list[Row], header_row: int | None, unit: str, *, spaced: bool = False) -> Header:
    """`head` holds the first filled rows, from `header_row` on if given. `unit` is "line" or "row"."""
    if header_row and (not head or head[0][0] != header_row):
        raise InvalidInput(
            "invalid_option", f"header_row is {header_row}, but that {unit} is empty. Count {unit}s from 1."
        )
    if not head:
        raise InvalidInput("no_rows", "The file is empty. Send a header and at least one row of data.")
    if header_row == 0:
        width = max(len(cells) for _, cells in head)
        return Header([f"column_{j + 1}" for j in range(width)], head[0][0], width, [])
    data = head[len(head) * 2 // 3][1]
    head = [(number, _uncommented(cells, data, spaced=spaced)) for number, cells in head]
    kinds = [[kind_of(cell) for cell in cells[:_COLUMNS_JUDGED]] for _, cells in head]
    typed = _value_columns(kinds)
    notices = _part_lone_names(head, kinds, typed, unit)
    position = 0 if header_row else _header_position(head, kinds, typed, unit)
    number, cells = head[position]
    names = [text_of(cell) for cell in cells]
    names[0] = names[0].removeprefix("# ")  # numpy.savetxt writes its header as a comment
    first = last = position  # of the header's rows
    for upper in (position - 1, position) if not header_row else (position,):
        if 0 <= upper < len(head) - 2 and (joined := _joined(head[upper:], kinds[upper + 1], names, typed)):
            names, first, last = joined, upper, upper + 1
            rows = f"{unit.title()}s {head[first][0]} and {head[last][0]}"
            message = f"{rows} were read as one header, with names such as {quote(names[-1])}."
            notices.append(Notice("header_joined", f"{message} If that is wrong, pass header_row."))
            break
    if first:
        title = next(text_of(cell) for cell in head[0][1] if is_filled(cell))
        message = (
            f"The header was found at {unit} {number}, below {counted(first, unit)} of other text "
            f"starting {quote(title)}. If that is wrong, pass header_row."
        )
        notices.append(Notice("title_skipped", message))
    body = head[last + 1 :]
    if len(body) > 1 and _holds_units(body[0][1], kinds[last + 1], typed):
        message = f"{unit.title()} {body[0][0]} has words where others have numbers, and was left out"
        notices.append(Notice("rows_skipped", f"{message} as a second header. Remove it if it is one."))
        body = body[1:]
    if not body:
        raise InvalidInput(
            "no_rows",
            f"The file has a header ({unit} {number}) but no rows. If it has no header, pass header_row=0.",
        )
    usual_length = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    return Header(names, body[0][0], usual_length, notices)


def with_row_names(header: Header, body: list[Row], *, is_quoted: bool, delimiter: str) -> Header:
    """The header of rows that are one cell longer than it, if it is their first cell that has no name.

    R's write.table leaves it so, and quotes that cell or else separates by tabs or spaces. In other files
    it may as well be the last, so the header stays, and its rows are refused as too long.
    """
    firsts = [text_of(cells[0]) for _, cells in body]
    named = all(kind_of(first) == "word" for first in firsts)
    are_labels = len(set(firsts)) == len(firsts) and (named or all(map(str.isdecimal, firsts)))
    as_r_writes = (is_quoted or (named and delimiter in " \t")) and not names_an_index(header.names[0])
    if not (len(body) > 2 and are_labels and as_r_writes and any(is_filled(c[-1]) for _, c in body)):
        return header
    example = next(text_of(cells[1]) for _, cells in body if cells[1:])
    message = (
        "Each row has one cell more than the header. The first was taken for the row's name, as R writes it, "
        f"so {quote(header.names[0])} starts with {quote(example)}. If it is the last cell that has no name, "
        "add one to the header."
    )
    return replace(header, names=["", *header.names], notices=[*header.notices, Notice("row_names", message)])


def _uncommented(cells: Sequence[Any], data: Sequence[Any], *, spaced: bool) -> Sequence[Any]:
    """Above three columns, `# a b y` names them. Between spaces, a line of another length is one remark."""
    if not spaced:
        return cells[1:] if cells[0] in _COMMENT_MARKS and len(cells) == len(data) + 1 else cells
    extra = sum(map(is_filled, cells)) - sum(map(is_filled, data))
    if cells[0] in _COMMENT_MARKS and extra:
        return [cell.removesuffix(",") for cell in cells[1:]] if extra == 1 else [" ".join(cells)]
    return [cells[0][1:], *cells[1:]] if re.match(r"#[^\W\d]", cells[0]) and not extra else cells


def _part_lone_names(head: list[Row], kinds: list[list[Kind]], typed: list[int], unit: str) -> list[Notice]:
    """Part, in place, one cell above the data that has a word for each column, if nothing else names them."""
    start = next((i for i, (_, cells) in enumerate(head) if sum(map(is_filled, cells)) > 1), 0)
    if not start or not typed or _count(kinds[start], typed, "value") < len(typed):
        return []
    (number, cells), (below, data) = head[start - 1 : start + 1]
    names = re.split(r"[,;]? |[,;]", _BEFORE_NAMES.sub("", text_of(cells[0])))
    if number + 1 < below or len(names) != len(data) or _is_a_scale(head[start:], kinds[start], typed):
        return []
    head[start - 1], kinds[start - 1] = (number, names), [kind_of(name) for name in names[:_COLUMNS_JUDGED]]
    message = f"{unit.title()} {number} is not parted as the rows are. Its words were taken for their names."
    return [Notice("header_parted", f"{message} If the file has no header, pass header_row=0.")]


def _joined(rows: list[Row], lower_kinds: list[Kind], names: list[str], typed: list[int]) -> list[str] | None:
    """Names from two rows, such as "After" over "mass", if they tell apart columns that `names` do not."""
    (top, upper), (bottom, lower) = rows[:2]
    values = [j for j in typed if j < len(lower_kinds) and lower_kinds[j] == "value"]
    are_names = _are_periods(rows[1:], values) if values else _count(lower_kinds, typed, "word") > 1
    if bottom != top + 1 or not are_names:
        return None
    group, joined = "", []
    for above, below in zip_longest(map(text_of, upper), map(text_of, lower), fillvalue=""):
        group = above or (group if below else "")  # a merged cell has its text on the left only
        joined.append(" ".join(dict.fromkeys(filter(None, (group, below)))))
    before, after = ([each[j] for j in typed if j < len(each)] for each in (names, joined))
    lacked_names = len(set(before) - {""}) < len(before) - (before[:1] == [""])
    return joined if lacked_names and len(set(after)) == len(after) and all(after[1:]) else None


def _value_columns(kinds: list[list[Kind]]) -> list[int]:
    """The columns that hold numbers or dates, judged by the later rows."""
    votes: Counter[int] = Counter()
    for row in kinds[len(kinds) // 3 :]:
        for position, kind in enumerate(row):
            votes[position] += {"value": 2, "word": -1, "blank": 0}[kind]
    return [position for position, vote in votes.items() if vote > 0]


def _count(row: list[Kind], columns: list[int], kind: Kind) -> int:
    return sum(row[position] == kind for position in columns if position < len(row))


def _header_position(head: list[Row], kinds: list[list[Kind]], typed: list[int], unit: str) -> int:
    """The row above the data with the most words in columns of values. A title fills fewer cells."""
    fills = [sum(map(is_filled, cells)) for _, cells in head]
    usual = median_high([fill for fill in fills if fill > 1] or [1])
    wide = [i for i, fill in enumerate(fills) if 2 * fill > usual]
    candidates: list[tuple[int, bool, int, int]] = []
    for i in wide:
        words = _count(kinds[i], typed, "word")
        if not words and _count(kinds[i], typed, "value") and fills[i] >= min(usual, 3):
            break
        if words > _count(kinds[i], typed, "value") or (words and not candidates) or not typed:
            candidates.append((words, fills[i] >= usual - 1, fills[i] if typed else 0, -i))
    if candidates:
        return -max(candidates)[-1]
    first = next((i for i in wide if fills[i] >= min(usual, 3)), wide[0])
    if not _count(kinds[first], typed, "value") or _is_a_scale(head[first:], kinds[first], typed):
        return first
    number, cells = head[first]
    raise InvalidInput(
        "no_header",
        f"{unit.title()} {number}, starting {quote(text_of(cells[0]))}, looks like data rather than column "
        f"names. Pass header_row={number} if it is the header, or header_row=0 to have the columns named "
        "column_1, column_2 and so on.",
    )


def _is_a_scale(rows: list[Row], kinds: list[Kind], typed: list[int]) -> bool:
    """Whether the first row counts up as names do: 0, 1, 2 from a data frame, years, or other periods."""
    columns = [j for j in sorted(typed) if j < len(kinds) and kinds[j] == "value"]
    texts = [text_of(rows[0][1][j]) for j in columns]
    if len(texts) < 2 or not all(text.isdecimal() and len(text) <= 4 for text in texts):
        return _are_periods(rows, columns)
    steps = {int(later) - int(earlier) for earlier, later in pairwise(texts)}
    are_years = min(steps) > 0 and int(texts[0]) >= 1800 and int(texts[-1]) <= 2100
    return are_years or (steps == {1} and texts[0] == "0" and len(texts) > 2) or _are_periods(rows, columns)


def _are_periods(rows: list[Row], columns: list[int]) -> bool:
    """Whether the first row has years or dates in these columns, and the rows below it have none."""

    def periods(cells: Sequence[Any]) -> int:
        texts = (text_of(cells[j]) for j in columns if j < len(cells))
        return sum(bool(_YEAR.fullmatch(text) or parse_date(text)) for text in texts)

    below = [periods(cells) for _, cells in rows[1:10]]
    return periods(rows[0][1]) == len(columns) > 1 and len(below) > 1 and not any(below)


def _holds_units(cells: Sequence[Any], kinds: list[Kind], typed: list[int]) -> bool:
    """Whether the row has no number, but words in place of several, or nothing but a unit and dashes."""
    if len(typed) < 2 or _count(kinds, typed, "value"):
        return False
    words = _count(kinds, typed, "word")
    return words > 1 or words == sum(bool(text_of(cell).strip("-–—")) for cell in cells)
