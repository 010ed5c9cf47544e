"""Numbers in a file that may stand for something else. They are read as written, and pointed out."""

import re
from collections.abc import Sequence

import numpy as np

from conformald.arrays import Bools, Floats
from conformald.notices import Notice
from conformald.tables.raw import row_blocks
from conformald.tables.table import Column, Table
from conformald.tables.words import listing, quote, quoted

_SERIAL_DATES = (36526, 51135)  # the years 2000 to 2039
_USUAL_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)
_NINES = re.compile(r"-?(9+\.?9*[6-9]|8{2,}|7{2,})")
_FEWEST_OTHER_VALUES = 4
_ALL_NINES = [sign * (10**digits - 1) for sign in (-1, 1) for digits in range(1, 10)]


def serial_date_notices(table: Table) -> tuple[Notice, ...]:
    """A spreadsheet date that has lost its format is a count of days, which nothing marks as a date."""
    low, high = _SERIAL_DATES
    names = []
    for position in np.flatnonzero((table.cells[0] >= low) & (table.cells[0] <= high)).tolist():
        column, values = table.columns[position], table.cells[:, position]
        days = values[~np.isnan(values)]
        is_plain = column.type == "number" and not column.left_out and len(days) > 4
        if (
            is_plain
            and low <= days.min()
            and days.max() <= high
            and (days % 1 == 0).all()
            and (days % 5).any()
        ):
            names.append(column.name)
    message = (
        f"Read as numbers, though they may be a spreadsheet's serial dates: {quoted(names)}. "
        "If they are dates, format them as dates and save the file again, so that queries can give dates."
    )
    return (Notice("serial_dates", message),) if names else ()


def missing_code_notices(
    columns: Sequence[Column], cells: Floats, target_name: str, target: Floats
) -> tuple[Notice, ...]:
    """Instruments and surveys write -200 or 9999 for "no value". It shows as an extreme far from the rest."""
    found = []
    for described, matrix in (columns, cells), ([Column(target_name, "number")], target[:, None]):
        for position, code in _far_extremes(matrix):
            column = described[position]
            if column.type == "number" and not column.left_out and _is_code(code, matrix[:, position]):
                found.append(f"{code:.12g} in {quote(column.name)}")
    message = (
        f"Read as numbers, though they may be codes for a missing value: {listing(found)}. "
        "If they are, list them in missing_values."
    )
    return (Notice("missing_code", message),) if found else ()


def _far_extremes(matrix: Floats) -> list[tuple[int, float]]:
    """The columns' least and greatest values that are twice as far from zero as the next, or more."""
    found: list[tuple[int, float]] = []
    for sign, extreme in (-1, np.fmin), (1, np.fmax):
        codes = extreme.reduce(matrix, initial=np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            round_enough = np.isclose(codes * 100, np.round(codes * 100), rtol=1e-12, atol=0)
        suspects = np.flatnonzero(round_enough & ((codes <= -1) if sign < 0 else (codes >= 9)))
        nearest = np.full(len(suspects), np.nan)
        for block in row_blocks(matrix) if len(suspects) else ():
            part = matrix[block][:, suspects]
            nearest = extreme(
                nearest, extreme.reduce(np.where(_go_with(codes[suspects], part), np.nan, part))
            )
        far = suspects[sign * nearest <= sign * codes[suspects] / 2]
        found += zip(far.tolist(), codes[far].tolist(), strict=True)
    return sorted(found)


def _go_with(codes: Floats, values: Floats) -> Bools:
    """Surveys put 997 and 998 beside 999, for other reasons why there is no answer."""
    with np.errstate(over="ignore"):
        return np.abs(values - codes) <= 2 * np.isin(codes, _ALL_NINES)


def _is_code(code: float, values: Floats) -> bool:
    if code in _USUAL_CODES:
        return True
    coded = _go_with(np.array(code), values)
    others, repeats = np.unique(values[~coded & ~np.isnan(values)]), np.sum(coded)
    nines = _NINES.fullmatch(f"{code:.12g}") is not None
    if len(others) < (2 if nines and repeats > 1 else _FEWEST_OTHER_VALUES) or not (
        nines or code.is_integer()
    ):
        return False
    low, high = float(others[0]), float(others[-1])
    gap, spread = min(abs(code - low), abs(code - high)), high - low
    if repeats < 2:
        return nines and abs(code) >= 999 and gap > 3 * spread
    # Among measurements that are never negative, the only negative value is far if it is many steps away.
    is_only_negative = code < 0 <= low and gap > 5 * float(np.median(np.diff(others)))
    return is_only_negative or gap > (1 if nines or code < 0 else 5) * spread
