"""What the metrics count of a table of sets."""

import numpy as np

from conformald.modeling.answering.sets import MAX_GAP, SetTable, path_values
from conformald.modeling.documents import finite
from conformald.service.metrics import Tally


def tally_of(table: SetTable) -> Tally:
    """The sets of one row share a path, so its solves count once."""
    n_rows, n_alphas, _ = table.numbers.shape
    solves, values = n_rows - len(table.others), 0
    gap = float(np.fmax.reduce(table.numbers[..., MAX_GAP], axis=None, initial=0.0))
    codes: dict[str, int] = {}
    for notice, rows in table.grouped_notices.items():
        codes[notice.code] = codes.get(notice.code, 0) + len(rows) * n_alphas
    for sets in table.others.values():
        solves += max(found.solves for found in sets)
        gap = max(gap, *(found.max_gap for found in sets))
        values += sum(map(path_values, sets))
        for code in (notice.code for found in sets for notice in found.notices):
            codes[code] = codes.get(code, 0) + 1
    return Tally(codes, n_rows * n_alphas, solves, finite(gap), values)
