"""New rows: reading them, warning about them, and finding the fit that answers them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.interrupt import checkpoint
from conformald.modeling.answering.row_notices import RowNotices
from conformald.modeling.features.base import FeatureMap
from conformald.modeling.fitted import Fitted
from conformald.modeling.groups import as_text
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import LARGEST, refuse_huge_cells
from conformald.modeling.targets import FittedScale
from conformald.notices import Notice
from conformald.tables import Column, EncodedRows, KnownColumns
from conformald.tables.words import listing, quote

_BLOCK_CELLS = 1 << 20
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


class QueriesOfFit(NamedTuple):
    """Those of the queries that one fit answers."""

    fitted: Fitted
    positions: Ints
    design: Floats
    scale: FittedScale
    groups: Ints

    @property
    def predictions(self) -> Floats:
        fit = self.fitted.fit
        return self.scale.targets(self.design @ fit.coef + fit.intercept)


def by_fit(fitted: Fitted, queries: Queries, limits: ModelLimits) -> Iterator[QueriesOfFit]:
    """Split the queries by the feature map that they bring, a block of them at a time."""
    step = max(1, _BLOCK_CELLS // max(1, fitted.problem.feature_map.width))
    for start in range(0, len(queries.cells), step):
        checkpoint()
        block = Queries(queries.cells[start : start + step], queries.columns, queries.first_row + start)
        for part in _block_by_fit(fitted, block, limits):
            yield part._replace(positions=part.positions + start) if start else part


def _block_by_fit(fitted: Fitted, queries: Queries, limits: ModelLimits) -> Iterator[QueriesOfFit]:
    """Most queries need no map but the model's own."""
    problem, (cells, columns, first_row) = fitted.problem, queries
    own, target_map = problem.feature_map, problem.recipe.target_map
    refuse_huge_cells(cells, columns, first_row)
    design, scale = own.apply(cells, columns, target_map, first_row)
    groups, changed = problem.groups_of(cells), own.changed_by(cells)
    if not np.count_nonzero(changed):
        yield QueriesOfFit(fitted, np.arange(len(cells)), design, scale, groups)
        return
    if len(usual := np.flatnonzero(~changed)):
        yield QueriesOfFit(fitted, usual, design[usual], scale.rows(usual), groups[usual])
    others: dict[Hashable, tuple[FeatureMap, list[int]]] = {}
    for position in np.flatnonzero(changed).tolist():
        checkpoint()
        brought = own.including(cells[position : position + 1], columns)
        others.setdefault(brought.layout, (brought, []))[1].append(position)
    for brought, positions in others.values():
        checkpoint()
        design, scale = brought.apply(cells[positions], columns, target_map)
        yield QueriesOfFit(
            fitted.reencoded(brought, limits), np.array(positions), design, scale, groups[positions]
        )


class QueryReader:
    """Reads the rows of requests for one model."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        problem = fitted.problem
        table, features, seen = problem.table, problem.recipe.features, problem.feature_map.seen
        self._columns = table.columns
        self._inputs = problem.recipe.inputs(table)
        self.known = KnownColumns(
            [table.columns[source] for source in self._inputs.tolist()],
            [column.name for column in table.columns],
            table.target_name,
            n_rows=len(table.target),
            target_spelling=table.target_spelling,
        )
        ranged = seen.low <= seen.high
        ranged[list(seen.levels)] = False
        self._low, self._high = np.outer([-LARGEST, LARGEST], np.ones(len(table.columns))) / 2
        self._low[features[ranged]] = seen.low[ranged]
        self._high[features[ranged]] = seen.high[ranged]
        margin = _FAR_MARGIN * (self._high - self._low)
        self._near_low, self._near_high = self._low - margin, self._high + margin
        # With nearly as many columns as rows, every new row has a high leverage. A learnt basis caps it.
        typical = (problem.feature_map.width + 1) / len(table.target)
        has_leverage = typical < 0.5 and problem.recipe.settings.basis == "linear"
        self._far_leverage = max(_FAR_LEVERAGE, _FAR_LEVERAGE_RATIO * typical) if has_leverage else None

    def read(self, encoded: EncodedRows, first_row: int = 0) -> tuple[Queries, RowNotices]:
        """Rows that were read against `known`, and the notices about them."""
        cells, columns = self.place(encoded.cells, encoded.unseen)
        notices = RowNotices(encoded)
        far = (cells < self._near_low) | (cells > self._near_high)
        if np.count_nonzero(far):
            for position in np.flatnonzero(far.any(axis=1)).tolist():
                notice = self._far_notice(cells[position], np.flatnonzero(far[position]))
                notices.add(notice, np.array([position]))
        return Queries(cells, columns, first_row), notices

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

    def add_notices(self, part: QueriesOfFit, notices: RowNotices, leverages: Floats | None = None) -> None:
        """Add what only shows once the rows are encoded. `leverages` are worked out unless given."""
        problem = self._fitted.problem
        if problem.groups is not None:
            notices.add(
                _unseen_group(problem.groups.column), part.positions[part.groups == len(problem.groups)]
            )
        if self._far_leverage is not None:
            if leverages is None:
                leverages = part.fitted.engine.leverages(part.design)
            # Some models give every row an infinite leverage. An earlier notice explains a high one.
            if len(far := part.positions[(self._far_leverage < leverages) & (leverages < np.inf)]):
                message = f"No training row combines values in the way that this row does. {_FAR_ADVICE}"
                notices.add(Notice("far_query", message), far[~notices.concern(far)])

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
