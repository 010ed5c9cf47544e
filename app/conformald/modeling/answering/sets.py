"""The sets of many rows, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal import CertifiedSet
from conformald.conformal.results import plain_set
from conformald.modeling.answering.row_notices import RowNotices
from conformald.notices import Notice

PREDICTION, LOWER, UPPER, INNER_LOWER, INNER_UPPER, MAX_GAP = range(6)


@dataclass(slots=True)
class SetTable:
    """Rows are known by their position here; in the request, the first of them is `first_row`.

    `numbers` has shape (rows, alphas, 6). It says all about a plain set: one interval around one inner
    interval, proven everywhere in one solve, with no warning of its own. An end is infinite only on the open
    side of a one-sided set. A row with any other set is in `others`, and its numbers are NaN.
    """

    alphas: list[float]
    epsilon: float | None
    first_row: int
    numbers: Floats
    others: dict[int, list[CertifiedSet]]
    row_notices: RowNotices
    effective_alphas: list[float] | None  # with `adapt`, the levels that the sets are for

    @classmethod
    def empty(
        cls,
        n_rows: int,
        alphas: Sequence[float],
        epsilon: float | None = None,
        first_row: int = 0,
        notices: RowNotices | None = None,
    ) -> "SetTable":
        numbers = np.full((n_rows, len(alphas), 6), np.nan)
        return cls(list(alphas), epsilon, first_row, numbers, {}, notices or RowNotices(), None)

    @property
    def notices(self) -> dict[int, list[Notice]]:
        return self.row_notices.by_row

    @property
    def grouped_notices(self) -> dict[Notice, Ints]:
        return self.row_notices.grouped

    def sets(self, position: int) -> list[CertifiedSet]:
        """The row's set at each alpha."""
        if position in self.others:
            return self.others[position]
        found = zip(self.alphas, self.numbers[position].tolist(), strict=True)
        return [plain_set(alpha, numbers, self.epsilon) for alpha, numbers in found]


def slack(found: CertifiedSet) -> float:
    """The length of what is in the answer but not in its inner set, which is finite if they share a tail."""
    total = 0.0
    for lower, upper in found.intervals:
        for inner in found.inner:
            if lower <= inner.lower and inner.upper <= upper:
                total += inner.lower - lower if inner.lower > lower else 0.0
                lower = inner.upper
        total += upper - lower if upper > lower else 0.0
    return total


def path_values(found: CertifiedSet) -> int:
    """How many numbers its path adds to an answer."""
    if found.path is None:
        return 0
    arrays = (array for knot in found.path.knots for array in (knot.coef, knot.dual) if array is not None)
    return 2 * len(found.path.knots) + 3 * len(found.path.segments) + sum(map(len, arrays))
