"""What is believed of a table before it is seen: which columns matter, and how alike their weights are."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from conformald.arrays import Floats, Ints
from conformald.modeling.learning.columns import Kind

# For each kind of column, its group and the variance that all features together get from it.
Shares = dict[Kind, tuple[int, float]]
_PLAIN: Shares = dict.fromkeys((Kind.LINE, Kind.FLAG, Kind.MISSING, Kind.LEVEL, Kind.OTHER), (0, 0.5))
STRAIGHT: Shares = _PLAIN | {Kind.POOLED: (3, 0.1)}
ADDITIVE: Shares = STRAIGHT | {
    Kind.LINE: (0, 0.25),
    Kind.BENT: (0, 0.25),
    Kind.WAVE: (1, 0.05),
    Kind.STEP: (2, 0.02),
}
KERNEL: Shares = dict.fromkeys((Kind.PLACE, Kind.FLAG, Kind.MISSING, Kind.LEVEL, Kind.OTHER), (4, 0.9)) | {
    Kind.STEP: (5, 0.05),
    Kind.POOLED: (6, 0.05),
}
# The spreads of a log weight's parts.
GROUP_SPREAD, FEATURE_SPREAD, PAIR_SPREAD, COLUMN_SPREAD = 2.0, 1.2, 1.2, 0.7


def shared_out(shares: Shares, kinds: Ints, owners: Ints) -> tuple[Ints, Ints, Floats]:
    """The columns that have a share, their groups and their weights."""
    columns = np.flatnonzero(np.isin(kinds, list(shares)))
    table = np.array([shares.get(kind, (0, 0.0)) for kind in Kind])[kinds[columns]]
    n_features = max(len(np.unique(owners)), 1)
    return (
        columns,
        table[:, 0].astype(int),
        table[:, 1] / np.where(kinds[columns] == Kind.POOLED, 1, n_features),
    )


def memberships(parts: list[tuple[Ints, float]]) -> tuple[sparse.csr_array, Floats]:
    """A column for each key of each part, which holds the part's spread in the rows with that key.

    Also each column's spread. A negative key belongs to nothing.
    """
    blocks, spreads = [], []
    for keys, spread in parts:
        rows = np.flatnonzero(keys >= 0)
        distinct, places = np.unique(keys[rows], return_inverse=True)
        blocks.append(
            sparse.csr_array((np.full(len(rows), spread), (rows, places)), (len(keys), len(distinct)))
        )
        spreads.append(np.full(len(distinct), spread))
    return sparse.hstack(blocks, format="csr"), np.concatenate(spreads)


def _redundancy(lines: Floats) -> float:
    """How many standardised columns there are for each independent one.

    Among near copies the signal often lies in their small differences, which takes large coefficients.
    """
    variances = np.linalg.eigvalsh(lines.T @ lines / len(lines))
    return float((variances.sum() + 1e-9) / (np.minimum(variances, 1).sum() + 1e-9))


class Weights(NamedTuple):
    """A Gaussian process: a line in the columns plus a kernel on them. Each array has one entry a column."""

    additive: Floats
    kernel: Floats
    amplitude: float
    noise: Floats  # the log noise variance: a constant, then the slopes


@dataclass(frozen=True)
class Hierarchy:
    """Log weights as `base + parts @ θ` with θ standard normal: first the additive, then the kernel's."""

    additive: Ints
    kernel: Ints
    base: Floats
    parts: sparse.csr_array
    spreads: Floats

    @classmethod
    def of(cls, values: Floats, kinds: Ints, owners: Ints, *, smooth: bool) -> Self:
        additive = shared_out(ADDITIVE if smooth else STRAIGHT, kinds, owners)
        kernel = shared_out(KERNEL if smooth else {}, kinds, owners)
        columns, groups, weights = (np.r_[a, k] for a, k in zip(additive, kernel, strict=True))
        weights[kinds[columns] == Kind.LINE] *= _redundancy(values[:, kinds == Kind.LINE])
        # The plain linear model treats all features alike, so it is judged by a prior that does too.
        owner = owners[columns] if smooth else np.full(len(columns), -1)
        alone = np.isin(kinds[columns], (Kind.STEP, Kind.LEVEL, Kind.LINE, Kind.BENT)) & smooth
        parts, spreads = memberships(
            [
                (groups, GROUP_SPREAD),
                (owner, FEATURE_SPREAD),
                (8 * owner + groups, PAIR_SPREAD),
                (np.where(alone, np.arange(len(columns)), -1), COLUMN_SPREAD),
            ]
        )
        return cls(additive[0], kernel[0], np.log(weights), parts, spreads)
