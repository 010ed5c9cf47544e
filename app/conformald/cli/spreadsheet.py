"""Sets as CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Sequence

from conformald.cli.query_file import Queries
from conformald.cli.terminal import printable
from conformald.cli.views import set_text
from conformald.client import BatchAnswer
from conformald.tables import Cell

_ADDED = ("alpha", "prediction", "lower", "upper", "set", "encloses", "slack", "max_gap", "warnings")
# Where semicolons separate columns, a spreadsheet starts a cell after each of them.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-=+@＝＋－＠])""")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?%?")


def as_csv(queries: Queries, batch: BatchAnswer) -> str:
    """One line for each row and alpha: the row's own cells, then its set.

    An unbounded end is blank, because a spreadsheet would take `-inf` for a formula.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(_inert, queries.names), *_unused_names(queries.names)])
    for result in batch.results:
        proof = result.certificate
        writer.writerow(
            [
                *map(_inert, queries.cells[result.row]),
                *(result.alpha, result.prediction, result.lower, result.upper, set_text(result)),
                *(proof.encloses, proof.slack, proof.max_gap),
                " ".join(dict.fromkeys(warning.code for warning in result.warnings)),
            ]
        )
    return text.getvalue()


def _inert(cell: Cell) -> Cell:
    """The cell, with an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, bool):
        return str(cell).lower()
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return _FORMULA.sub("'", printable(cell))


def _unused_names(taken: Sequence[str]) -> list[str]:
    """The added columns' names, all with one prefix if the file already has any of them."""
    prefix, used = "", {name.casefold() for name in taken}
    while any(prefix + name in used for name in _ADDED):
        prefix += "conformal_"
    return [prefix + name for name in _ADDED]
