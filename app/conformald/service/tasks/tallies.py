"""What the metrics count of a table of sets."""

from collections import Counter

import numpy as np

from conformald.modeling.answering.sets import MAX_GAP, SetTable, path_values
from conformald.modeling.documents import finite
from conformald.service.metrics import Tally


def tally_of(table: SetTable) -> Tally:
    """The sets of one row share a path, so its solves count once."""
    n_rows, n_alphas, _ = table.numbers.shape
    solves, values = n_rows - len(table.others), 0
    gap = float(np.fmax.reduce(table.numbers[..., MAX_GAP], axis=None, initial=0.0))
    codes = [notice.code for notices in table.notices.values() for notice in notices] * n_alphas
    for sets in table.others.values():
        solves += max(found.solves for found in sets)
        gap = max(gap, *(found.max_gap for found in sets))
        values += sum(map(path_values, sets))
        codes += [notice.code for found in sets for notice in found.notices]
    return Tally(dict(Counter(codes)) if codes else {}, n_rows * n_alphas, solves, finite(gap), values)
