"""Warnings about the rows of a request, whatever their sets."""

from functools import cached_property

import numpy as np

from conformald.arrays import Bools, Ints
from conformald.notices import Notice
from conformald.tables import EncodedRows


class RowNotices:
    """Those of the reading, and any added later. Rows are known by position."""

    def __init__(self, rows: EncodedRows | None = None) -> None:
        self._rows = rows or EncodedRows(np.empty((0, 0)), {}, {})
        self._added: dict[Notice, Ints] = {}

    def add(self, notice: Notice, positions: Ints) -> None:
        if len(positions):
            self._added[notice] = np.union1d(self._added.get(notice, positions), positions)

    def concern(self, positions: Ints) -> Bools:
        """Which of these rows have a warning so far."""
        return np.isin(positions, np.concatenate([positions[:0], *self.grouped.values()]))

    @property
    def grouped(self) -> dict[Notice, Ints]:
        """Each distinct warning once, with its rows in order."""
        return self._rows.notices | self._added

    @cached_property
    def by_row(self) -> dict[int, list[Notice]]:
        found = {position: list(notices) for position, notices in self._rows.row_notices.items()}
        for notice, positions in self._added.items():
            for position in positions.tolist():
                found.setdefault(position, []).append(notice)
        return found
