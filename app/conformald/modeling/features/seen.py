"""What a set of rows holds, summed up in a way that does not depend on their order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from conformald.arrays import Bools, Floats, Ints
from conformald.tables import Column


@dataclass(frozen=True, slots=True)
class ValuesSeen:
    """Each array has one entry for each feature. A feature with no value has low = ∞ and high = −∞."""

    low: Floats
    high: Floats
    has_missing: Bools
    levels: Mapping[int, frozenset[int]]  # for each categorical feature, the codes that occur

    @classmethod
    def of(cls, cells: Floats, columns: Sequence[Column], features: Ints) -> Self:
        """Sum up `cells`, of shape (rows, len(columns)), without copying them."""
        levels = {}
        for feature, source in enumerate(features.tolist()):
            if columns[source].type == "category":
                codes = np.unique(cells[:, source])
                levels[feature] = frozenset(int(code) for code in codes[~np.isnan(codes)])
        return cls(
            low=np.fmin.reduce(cells, axis=0, initial=np.inf)[features],
            high=np.fmax.reduce(cells, axis=0, initial=-np.inf)[features],
            has_missing=np.isnan(cells.min(axis=0, initial=np.inf))[features],
            levels=levels,
        )

    def joined(self, other: "ValuesSeen") -> "ValuesSeen":
        return ValuesSeen(
            low=np.minimum(self.low, other.low),
            high=np.maximum(self.high, other.high),
            has_missing=self.has_missing | other.has_missing,
            levels={feature: codes | other.levels[feature] for feature, codes in self.levels.items()},
        )
