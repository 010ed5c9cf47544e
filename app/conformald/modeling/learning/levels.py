"""A 0/1 column for each label that the holdout shows often enough. Labels are the keys, never codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from conformald.arrays import Bools, Floats
from conformald.modeling.learning.holdout import Names

MAX_LEVELS = 800
NAME_LIKE = 0.4  # with this share of the rows alone in their level, a label seen once says nothing


@dataclass(frozen=True)
class Levels:
    known: list[list[str]]  # for each category, the labels that have a column

    @classmethod
    def of(cls, cells: Floats, labels: Sequence[Names]) -> Self:
        """The commonest labels. Among equals the first in the holdout wins, so spelling plays no part."""
        found = []
        for feature, column in enumerate(cells.T):
            codes, firsts, counts = np.unique(
                column[~np.isnan(column)], return_index=True, return_counts=True
            )
            least = 2 if np.sum(counts == 1) > NAME_LIKE * len(column) else 1
            each = zip(counts.tolist(), firsts.tolist(), codes.tolist(), strict=True)
            found += [(-count, first, feature, int(code)) for count, first, code in each if count >= least]
        known: list[list[str]] = [[] for _ in labels]
        for _, _, feature, code in sorted(found)[:MAX_LEVELS]:
            known[feature].append(labels[feature][code])
        return cls(known)

    def counts(self) -> list[int]:
        return [len(names) for names in self.known]

    @cached_property
    def _places(self) -> list[dict[str, int]]:
        starts = np.cumsum([0, *self.counts()]).tolist()
        return [
            {name: at + i for i, name in enumerate(names)}
            for at, names in zip(starts, self.known, strict=False)
        ]

    def indicators(self, cells: Floats, labels: Sequence[Names]) -> tuple[Bools, Bools]:
        """The labels' columns, and for each category whether a row's label has none."""
        missing, other = -1, -2
        places = np.full(cells.shape, missing)
        codes = np.nan_to_num(cells, nan=missing).astype(int)
        for feature, (names, known) in enumerate(zip(labels, self._places, strict=True)):
            column = codes[:, feature].tolist()
            lookup = {code: missing if code < 0 else known.get(names[code], other) for code in set(column)}
            places[:, feature] = list(map(lookup.__getitem__, column))
        flags = np.zeros((len(cells), sum(self.counts()) + 2), dtype=bool)
        np.put_along_axis(flags, places, True, axis=1)
        return flags[:, :-2], places == other
