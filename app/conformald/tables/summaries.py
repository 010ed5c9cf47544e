"""Rows that sum up the others: told by their numbers, wherever in the table they stand."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from conformald.arrays import Bools, Floats
from conformald.notices import Notice
from conformald.tables.raw import Coded, RawTable
from conformald.tables.words import clean, listing, quote

TOTAL = (
    r"(grand |overall )?(totals?|sum|summe|gesamt(summe|ergebnis)?|insgesamt|totaal|totale|somme|suma"
    r"|итого|合計|合计)( général| general)?"
)
MEAN = r"means?|averages?|avg|mittelwert|durchschnitt|moyenne|promedio"
_SPREAD = r"s\.?d|std|st(d|andard)?\.? ?dev(iation)?|standardabweichung|écart[ -]type"

_Statistic = Callable[[Floats], Any]
_DEVIATIONS: tuple[_Statistic, ...] = (np.std, partial(np.std, ddof=1))
_STATISTICS: dict[str, tuple[_Statistic, ...]] = {
    f"{TOTAL}|all|overall|world": (np.sum, np.mean),
    MEAN: (np.mean,),
    "median": (np.median,),
    _SPREAD: _DEVIATIONS,
    r"var(iance)?": (np.var, partial(np.var, ddof=1)),
    r"s\.?e\.?m?|st(d|andard)?\.? ?err(or)?": (lambda x: np.std(x, ddof=1) / np.sqrt(len(x)),),
}
# Data can equal these by chance, so they count only beside another summary.
_COMPANIONS: dict[str, tuple[_Statistic, ...]] = {
    r"min(imum)?": (np.min,),
    r"max(imum)?": (np.max,),
    r"count|n": (len,),
    **{f"{share}%": (partial(np.percentile, q=share),) for share in (25, 50, 75)},
}
_WORDS = "|".join(_STATISTICS | _COMPANIONS)
_LABEL = re.compile(rf"({_WORDS})\.?( ?[:(].*)?|({TOTAL}|{MEAN}) .*|.* ({TOTAL}|{MEAN})", re.IGNORECASE)
_PLAINLY = re.compile(rf"({TOTAL}|{MEAN}|median|std?\.? ?dev|standard deviation)[.:]?", re.IGNORECASE)
_LONGEST_LABEL = 40
_MOST_SUMMARIES = 20
_FEWEST_ROWS = 4
_COLUMNS_JUDGED = 30


def summary_labels(column: Coded) -> dict[int, str]:
    """By row, the cells that stand once in the column and are words such as "Total" or "SD"."""
    once = np.flatnonzero(np.bincount(column.codes, minlength=len(column.values)) == 1).tolist()
    texts = ((code, column.values[code]) for code in once)
    short = (
        (code, text.strip()) for code, text in texts if isinstance(text, str) and len(text) <= _LONGEST_LABEL
    )
    labels = {code: clean(text) for code, text in short if _LABEL.fullmatch(text)}
    if len(labels) > _MOST_SUMMARIES:
        return {}
    return {int(np.argmax(column.codes == code)): text for code, text in labels.items()}


def find_summaries(raw: RawTable, labels: dict[int, str]) -> tuple[list[int], list[Notice]]:
    """The rows to leave out, and what to say of them and of those that only look like summaries."""
    numeric = [j for j in range(len(raw.names)) if raw.types.get(j, "number") == "number"]
    columns = [raw.numbers[:, j] for j in numeric[:_COLUMNS_JUDGED]]
    data = np.ones(len(raw.numbers), np.bool_)
    data[list(labels)] = False
    with np.errstate(all="ignore"):
        rows = _borne_out(labels, _STATISTICS, columns, data)
        rows += _borne_out(labels, _COMPANIONS, columns, data) if rows else []
        data[:] = True
        data[rows] = False
        rows += _sums(columns, data)
    notices = []
    if rows:
        places = listing([raw.row_place(row) for row in sorted(rows)])
        message = f"Left out as totals, means or the like of the other rows: {places}."
        notices.append(Notice("rows_skipped", f"{message} To keep such a row, pass footer_rows=0."))
    for row, text in sorted(labels.items()):
        if row not in rows and _PLAINLY.fullmatch(text):
            message = f"The row labelled {quote(text)} ({raw.row_place(row)}) was kept as data"
            advice = "since its numbers do not follow from the other rows. If it sums them up, remove it."
            notices.append(Notice("possible_summary", f"{message}, {advice}"))
    return rows, notices


def _borne_out(
    labels: dict[int, str], kinds: dict[str, tuple[_Statistic, ...]], columns: list[Floats], data: Bools
) -> list[int]:
    """The labelled rows most of whose numbers are what the label says."""
    rows = []
    for row, text in labels.items():
        named = [pattern for pattern in kinds if re.search(rf"(?<!\w)({pattern})(?!\w)", text, re.IGNORECASE)]
        statistics = [statistic for pattern in named for statistic in kinds[pattern]]
        votes = []
        for column in columns if statistics else ():
            values, written = column[data & ~np.isnan(column)], float(column[row])
            if len(values) >= _FEWEST_ROWS and not np.isnan(written) and np.ptp(values):
                votes.append(any(_rounds_to(float(of(values)), written) for of in statistics))
        if 2 * sum(votes) > len(votes):
            rows.append(row)
    return rows


def _rounds_to(exact: float, written: float) -> bool:
    decimals = len(np.format_float_positional(written).partition(".")[2])
    return abs(exact - written) <= max(0.5 * 10.0**-decimals, 0.002 * abs(written))


def _sums(columns: list[Floats], data: Bools) -> list[int]:
    """The row, with any label or none, each of whose numbers is the sum of all the others in its column."""
    fits, evidence = data.copy(), np.zeros(len(data), np.int8)
    for column in columns:
        values = np.where(data & ~np.isnan(column), column, 0)
        agrees = np.abs(2 * values - values.sum()) <= 1e-6 * np.abs(values)
        fits &= agrees | np.isnan(column)
        if not fits.any():
            return []
        if np.count_nonzero(values) >= _FEWEST_ROWS:
            # One small whole number can be such a sum by chance.
            evidence += (agrees & (values != 0)) * np.where((abs(values) < 100) & (values % 1 == 0), 1, 2)
    rows: list[int] = np.flatnonzero(fits & (evidence >= 2)).tolist()
    return rows if len(rows) == 1 and data.sum() > _FEWEST_ROWS else []
