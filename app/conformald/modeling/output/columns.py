"""A table of sets as one array for each field."""

import numpy as np

from conformald.modeling.answering.sets import LOWER, MAX_GAP, PREDICTION, UPPER, SetTable, slack
from conformald.modeling.documents import finite
from conformald.modeling.output.plain import slacks, unusual_rows
from conformald.notices import Notice
from conformald.tables.results import Ends, SetColumns, hull


def columns_of(table: SetTable) -> SetColumns:
    """Positions count from the table's first row."""
    n_alphas, numbers = len(table.alphas), table.numbers.reshape(-1, MAX_GAP + 1)
    arrays = np.vstack(
        [*(numbers[:, each] for each in (PREDICTION, LOWER, UPPER)), slacks(numbers), numbers[:, MAX_GAP]]
    )
    encloses: list[str] = ["everywhere"] * len(numbers)
    pieces: dict[int, list[Ends]] = {}
    searched: dict[int, Ends] = {}
    warnings: dict[Notice, list[int]] = {
        notice: np.add.outer(rows * n_alphas, np.arange(n_alphas)).ravel().tolist()
        for notice, rows in table.grouped_notices.items()
    }
    for row in unusual_rows(table.numbers):
        for position, found in enumerate(table.sets(row), row * n_alphas):
            arrays[:, position] = (
                found.prediction,
                *hull(found.intervals),
                slack(found),
                finite(found.max_gap),
            )
            encloses[position] = found.encloses
            if len(found.intervals) != 1:
                pieces[position] = list(found.intervals)
            if found.encloses == "searched":
                searched[position] = found.searched
            for notice in found.notices:
                warnings.setdefault(notice, []).append(position)
    prediction, lower, upper, lengths, max_gap = arrays
    return SetColumns(
        table.alphas,
        table.effective_alphas,
        prediction,
        lower,
        upper,
        lengths,
        max_gap,
        encloses,
        pieces,
        searched,
        warnings,
    )
