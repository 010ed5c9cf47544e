"""The choices about columns that are learnt from the tuning rows, and from those alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from conformald.arrays import Bools, Floats, Ints

# Differences below this share of a value are rounding noise, not variation.
NOISE_SHARE = 1e-13
# A standard deviation that rests on fewer rows than this can be wrong by any factor.
_MIN_VARYING_ROWS = 3
_BLOCK_COLUMNS = 2_048


@dataclass(frozen=True, slots=True)
class Scaling:
    """Each array has one entry for each feature. Categories ignore theirs."""

    centre: Floats
    scale: Floats
    fill: Floats  # stands in for a missing number; NaN for the centre
    ranged: Bools  # centre and scale come from the range of all rows instead
    marked: Bools  # has a column that marks missing cells
    marked_on_demand: Bools  # has one as soon as any row, the query among them, has a missing cell

    @classmethod
    def identity(cls, n_features: int) -> Self:
        """Learn nothing: numbers stay as they are, and a missing one is 0 beside a marker."""
        return cls(
            centre=np.zeros(n_features),
            scale=np.ones(n_features),
            fill=np.zeros(n_features),
            ranged=np.zeros(n_features, dtype=bool),
            marked=np.zeros(n_features, dtype=bool),
            marked_on_demand=np.ones(n_features, dtype=bool),
        )

    @classmethod
    def learn(cls, cells: Floats, features: Ints, *, standardize: bool, centred: bool) -> Self:
        """Learn from some rows' `cells`. Without an intercept nothing may be `centred`."""
        n_features = len(features)
        scaling = cls.identity(n_features)
        scaling.marked_on_demand[:] = False
        for start in range(0, n_features, _BLOCK_COLUMNS):
            block = slice(start, start + _BLOCK_COLUMNS)
            part = cells[:, features[block]]
            present = ~np.isnan(part)
            scaling.marked[block] = ~present.all(axis=0)
            scaling.fill[block] = median = _median(part, present)
            if not standardize:
                continue
            usual = median if centred else 0.0
            varying = np.abs(part - usual) > NOISE_SHARE * np.abs(usual)
            centre, scale = _moments(part, present, centred)
            ranged = (varying.sum(axis=0) < _MIN_VARYING_ROWS) | (scale == 0)
            scaling.centre[block] = centre
            scaling.scale[block] = scale
            scaling.ranged[block] = ranged
        return scaling


def _median(values: Floats, present: Bools) -> Floats:
    """The median of each column's present cells, or NaN if there is none."""
    if len(values) == 0:
        return np.full(values.shape[1], np.nan)
    ordered = np.sort(values, axis=0)  # NaN sorts last
    counts, columns = present.sum(axis=0), np.arange(values.shape[1])
    median: Floats = (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2
    return median


def _moments(values: Floats, present: Bools, centred: bool) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation, or 0 and its root mean square."""
    counts = present.sum(axis=0)
    centre = np.zeros(values.shape[1])
    if centred:
        centre = values.sum(axis=0, where=present) / np.maximum(counts, 1)
    squares = np.square(values - centre).sum(axis=0, where=present)
    return centre, np.sqrt(squares / np.maximum(counts - centred, 1))
