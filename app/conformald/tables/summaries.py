"""Rows that sum up the others: told by their numbers, wherever in the table they stand."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from conformald.arrays import Bools, Floats, Ints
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
_TELLING: tuple[_Statistic, ...] = (np.sum, np.mean, *_DEVIATIONS)
_ANY: tuple[_Statistic, ...] = (*_TELLING, np.median, np.min, np.max)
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
_PLAINLY = re.compile(
    rf"({TOTAL}|{MEAN}|median|std?\.? ?dev|standard deviation|m(in|ax)imum)[.:]?", re.IGNORECASE
)
_TOTAL = re.compile(TOTAL, re.IGNORECASE)
_LONGEST_LABEL = 40
_MOST_SUMMARIES = 20
_FEWEST_ROWS = 4
_COLUMNS_JUDGED = 30
_EDGE_ROWS = 6
_LONGEST_SEARCHED = 50_000  # for means that no known word labels
_SURE, _LIKELY = 1e-6, 1e-3  # the chance that a row of data fits as well


def summary_labels(column: Coded) -> dict[int, str]:
    """By row, the cells such as "Total" or "SD". Any but a total is a category if it stands twice."""
    counts = np.bincount(column.codes, minlength=len(column.values)).tolist()
    labels = {
        code: clean(text)
        for code, (text, count) in enumerate(zip(column.values, counts, strict=True))
        if isinstance(text, str)
        and len(text) <= _LONGEST_LABEL
        and (_LABEL if count == 1 else _TOTAL).fullmatch(text.strip())
    }
    if len(labels) > _MOST_SUMMARIES:
        return {}
    return {
        row: text
        for code, text in labels.items()
        for row in np.flatnonzero(column.codes == code)[:_MOST_SUMMARIES].tolist()
    }


def find_summaries(raw: RawTable, labels: dict[int, str]) -> tuple[list[int], list[Notice]]:
    """The rows to leave out, and what to say of them and of those that only look like summaries."""
    numeric = [j for j in range(len(raw.names)) if raw.types.get(j, "number") == "number"]
    columns = [raw.numbers[:, j] for j in numeric[:_COLUMNS_JUDGED]]
    data = np.ones(len(raw.numbers), np.bool_)
    repeats = Counter(labels.values())
    judged = {row: text for row, text in labels.items() if repeats[text] <= 2}  # above the data and below
    data[list(judged)] = False
    with np.errstate(all="ignore"):
        rows = _borne_out(judged, _STATISTICS, columns, data)
        rows += _borne_out(judged, _COMPANIONS, columns, data) if rows else []
        data[:] = True
        data[rows] = False
        rows += _sums(columns, data)
        data[rows] = False
        sure, doubtful = _at_the_edges(raw.numbers[:, :_COLUMNS_JUDGED], columns, data)
        rows += sure
    notices = []
    if rows:
        places = listing([raw.row_place(row) for row in sorted(rows)])
        message = f"Left out as totals, means or the like of the other rows: {places}."
        notices.append(Notice("rows_skipped", f"{message} To keep such a row, pass footer_rows=0."))
    doubtful += [row for row, text in labels.items() if _PLAINLY.fullmatch(text)]
    if kept := sorted(set(doubtful) - set(rows)):
        places = listing([raw.row_place(r) + (f" ({quote(labels[r])})" if r in labels else "") for r in kept])
        message = f"Kept as data, though they may sum up other rows: {places}. If they do, remove them."
        notices.append(Notice("possible_summary", message))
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
    return abs(exact - written) <= max(_last_place(written) / 2, 0.002 * abs(written))


def _last_place(written: float) -> float:
    decimals = len(np.format_float_positional(written).partition(".")[2])
    return max(10.0**-decimals, 1e-9 * abs(written))


def _at_the_edges(cells: Floats, columns: list[Floats], data: Bools) -> tuple[list[int], list[int]]:
    """The first or last rows that sum up the rest, whatever their labels: the sure ones and the doubtful."""
    sure, doubtful = list[int](), list[int]()
    rows = np.flatnonzero(data)
    for inwards in (rows, rows[::-1]) if len(rows) <= _LONGEST_SEARCHED else ():
        for depth in reversed(range(min(_EDGE_ROWS, len(inwards) - _FEWEST_ROWS))):
            edge, rest = inwards[: depth + 1].tolist(), inwards[depth + 1 :]
            chance = _chance(edge[-1], rest, columns, _TELLING)
            lacks_a_label = (
                chance < _LIKELY and (np.isnan(cells[edge[-1]]) > np.isnan(cells[rest]).any(0)).any()
            )
            if chance < _SURE or lacks_a_label:
                sure += [row for row in edge if _chance(row, rest, columns, _ANY) < 1]
                doubtful += edge
                break
            if chance < _LIKELY:
                doubtful.append(edge[-1])
    return sorted(set(sure)), doubtful


def _chance(row: int, rest: Ints, columns: list[Floats], statistics: tuple[_Statistic, ...]) -> float:
    """Roughly how often a row of data would fit as well. It is 1 unless each number is such a statistic."""
    chances = []
    for column in columns:
        written, values = float(column[row]), column[rest]
        values = values[~np.isnan(values)]
        if np.isnan(written) or len(values) < _FEWEST_ROWS:
            continue
        step = _last_place(written)
        if not any(abs(of(values) - written) <= 0.51 * step for of in statistics):
            return 1.0
        # An experiment's centre point is the mean of its settings by design.
        if abs((values.min() + values.max()) / 2 - written) > step:
            chances.append(min(1.0, step / max(values.std(), abs(values.mean() - written))))
    return float(np.prod(chances)) if len(chances) > 1 else 1.0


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
