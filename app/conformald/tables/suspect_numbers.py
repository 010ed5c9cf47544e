"""Numbers in a file that may stand for something else. They are read as written, and pointed out."""

import numpy as np

from conformald.notices import Notice
from conformald.tables.table import Table
from conformald.tables.words import listing, quote, quoted

_SERIAL_DATES = (36526, 51135)  # the years 2000 to 2039
_MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)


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


def missing_code_notices(table: Table) -> tuple[Notice, ...]:
    """Instruments and surveys write -999 for "no value". It shows as a minimum far below all the rest."""
    lowest = np.append(np.fmin.reduce(table.cells), table.target.min())
    found = []
    for position in np.flatnonzero(np.isin(lowest, _MISSING_CODES)).tolist():
        if position < len(table.columns):
            name, values = table.columns[position].name, table.cells[:, position]
        else:
            name, values = table.target_name, table.target
        code = lowest[position]
        if not ((code < values) & (values < code / 2)).any():
            found.append(f"{code:g} in {quote(name)}")
    message = (
        f"Read as numbers, though they may be codes for a missing value: {listing(found)}. "
        "If they are, list them in missing_values."
    )
    return (Notice("missing_code", message),) if found else ()
