"""New rows: reading them, warning about them, and finding the fit that answers them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.interrupt import checkpoint
from conformald.modeling.features.linear import Encoding
from conformald.modeling.fitted import Fitted, encode_checked
from conformald.modeling.groups import as_text
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import LARGEST, refuse_huge_cells
from conformald.notices import Notice
from conformald.tables import Column, KnownColumns, encode_rows
from conformald.tables.words import listing, quote

# A number is far from the data when it is past their range by this share of the range.
_FAR_MARGIN = 0.5
# A row as a whole is far when its leverage is above both of these; a typical row's is p/n.
_FAR_LEVERAGE = 2.0
_FAR_LEVERAGE_RATIO = 20.0
_FAR_ADVICE = (
    "Coverage is promised for rows like the training rows, so do not rely on this set. "
    "Check the values and their units."
)


class Queries(NamedTuple):
    """Rows in the table's layout. `columns` has any categories that they bring."""

    cells: Floats
    columns: Sequence[Column]
    first_row: int = 0
    near: bool = False  # known to lie near the training rows, so that no number can be too large


class QueryGroup(NamedTuple):
    """Those of the queries that one fit answers."""

    fitted: Fitted
    positions: list[int]
    design: Floats
    groups: Ints


def shares(fitted: Fitted, queries: Queries, limits: ModelLimits) -> Iterator[QueryGroup]:
    """Split the queries by the encoding that they bring. Most need none but the model's own."""
    problem, cells = fitted.problem, queries.cells
    if queries.near:
        design = problem.encoding.encode(cells)
    else:
        refuse_huge_cells(cells, queries.columns, queries.first_row)
        design = encode_checked(problem.encoding, cells, queries.first_row)
    groups = problem.groups_of(cells)
    changed = problem.encoding.changed_by(cells)
    if not np.count_nonzero(changed):
        yield QueryGroup(fitted, list(range(len(cells))), design, groups)
        return
    if usual := np.flatnonzero(~changed).tolist():
        yield QueryGroup(fitted, usual, design[usual], groups[usual])
    others: dict[Hashable, tuple[Encoding, list[int]]] = {}
    for position in np.flatnonzero(changed).tolist():
        checkpoint()
        encoding = problem.encoding.including(cells[position], queries.columns)
        others.setdefault(encoding.layout, (encoding, []))[1].append(position)
    for encoding, positions in others.values():
        checkpoint()
        refitted = fitted.reencoded(encoding, limits)
        yield QueryGroup(refitted, positions, encoding.encode(cells[positions]), groups[positions])


class QueryReader:
    """Reads the rows of requests for one model."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        problem = fitted.problem
        table, encoding = problem.table, problem.encoding
        self._columns = table.columns
        self._inputs = problem.recipe.inputs(table)
        self.known = KnownColumns(
            [table.columns[source] for source in self._inputs.tolist()],
            [column.name for column in table.columns],
            table.target_name,
        )
        seen = encoding.numeric & (encoding.extent.low <= encoding.extent.high)
        self._low, self._high = np.outer([-LARGEST, LARGEST], np.ones(len(table.columns))) / 2
        self._low[encoding.features[seen]] = encoding.extent.low[seen]
        self._high[encoding.features[seen]] = encoding.extent.high[seen]
        margin = _FAR_MARGIN * (self._high - self._low)
        self._near_low, self._near_high = self._low - margin, self._high + margin
        # With nearly as many columns as rows, every new row has a high leverage.
        typical = (encoding.width + 1) / len(table.target)
        self._far_leverage = max(_FAR_LEVERAGE, _FAR_LEVERAGE_RATIO * typical) if typical < 0.5 else None

    def read(
        self, rows: Sequence[Any], field: str, first_row: int = 0
    ) -> tuple[Queries, dict[int, list[Notice]]]:
        """The rows, and the notices about each by position."""
        encoded = encode_rows(self.known, rows, field=field, first_row=first_row)
        cells, columns = self.place(encoded.cells, encoded.unseen)
        notices = encoded.row_notices
        far = (cells < self._near_low) | (cells > self._near_high)
        near = not np.count_nonzero(far)
        if not near:
            for position in np.flatnonzero(far.any(axis=1)).tolist():
                notice = self._far_notice(cells[position], np.flatnonzero(far[position]))
                notices.setdefault(position, []).append(notice)
        return Queries(cells, columns, first_row, near), notices

    def place(
        self, cells: Floats, unseen: Mapping[int, tuple[str, ...]]
    ) -> tuple[Floats, tuple[Column, ...]]:
        """Put the cells of the model's inputs into the table's layout, and add new labels to its columns."""
        if len(self._inputs) < len(self._columns):
            given, cells = cells, np.full((len(cells), len(self._columns)), np.nan)
            cells[:, self._inputs] = given
        if not unseen:
            return cells, self._columns
        columns = list(self._columns)
        for position, labels in unseen.items():
            column = columns[self._inputs[position]]
            columns[self._inputs[position]] = replace(column, categories=column.categories + labels)
        return cells, tuple(columns)

    def add_notices(self, share: QueryGroup, notices: dict[int, list[Notice]]) -> None:
        """Add what only shows once the rows are encoded."""
        problem = self._fitted.problem
        if problem.groups is not None:
            for index in np.flatnonzero(share.groups == len(problem.groups)).tolist():
                notices.setdefault(share.positions[index], []).append(_unseen_group(problem.groups.column))
        if self._far_leverage is not None:
            leverages = share.fitted.engine.leverages(share.design).tolist()
            for position, leverage in zip(share.positions, leverages, strict=True):
                # Some models give every row an infinite leverage. An earlier notice explains a high one.
                if self._far_leverage < leverage < np.inf and position not in notices:
                    message = f"No training row combines values in the way that this row does. {_FAR_ADVICE}"
                    notices[position] = [Notice("far_query", message)]

    def _far_notice(self, row: Floats, sources: Ints) -> Notice:
        facts = []
        for source in sources[:3].tolist():
            column = self._columns[source]
            value, low, high = (
                f"{cells[source]:.8g}" if column.type == "number" else as_text(column, float(cells[source]))
                for cells in (row, self._low, self._high)
            )
            facts.append(f"{quote(column.name)} is {value} where they have {low} to {high}")
        message = f"This row is far from the training rows: {listing(facts, len(sources))}. {_FAR_ADVICE}"
        return Notice("far_query", message)


def _unseen_group(column: Column) -> Notice:
    return Notice(
        "unseen_group",
        f"No training row has this value of {quote(column.name)}, so there is nothing to rank against "
        "and no target can be ruled out. Add rows of this group, or use a model without `group_by`.",
    )
