"""Learning labelled rows in order, with every tuned choice kept as it is."""

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conformald.arrays import Floats
from conformald.interrupt import checkpoint
from conformald.modeling.answering.predicting import p_value_bounds
from conformald.modeling.answering.queries import Queries, QueryReader, by_fit
from conformald.modeling.fitted import EncodedTable, Fitted, fitted_targets
from conformald.modeling.fitting import enforce_groups
from conformald.modeling.groups import Groups
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import first_huge, too_large
from conformald.schemas.questions import ObservationsRequest
from conformald.tables import LabelledRows, Table, encode_arrays, encode_records


class Observed(NamedTuple):
    fitted: Fitted
    p_values: Floats  # (rows, 2): bounds on each row's p-value, from just before it was learnt
    refits: int
    reencoded: bool  # whether the earlier rows' design has changed


def read_observations(
    problem: EncodedTable, reader: QueryReader, request: ObservationsRequest, limits: ModelLimits
) -> LabelledRows:
    """Read the rows, and refuse all of them if one is bad, before any work is done."""
    table = problem.table
    count = len(request.records or request.X or ())
    limits.enforce("max_observations", count, "observations", "Send them in several requests.")
    limits.enforce_design(len(table.target) + count, max(problem.feature_map.width, len(table.columns)))
    if request.records is not None:
        rows = encode_records(reader.known, request.records, request.target)
    else:
        rows = encode_arrays(reader.known, request.X or [], request.y or [], request.feature_names)
    problem.recipe.target_map.checked(rows.target, rows.kept.tolist())
    if huge := first_huge(rows.target):
        raise too_large(table.target_name, int(rows.kept[huge[0]]))
    return rows


def observe(
    fitted: Fitted, reader: QueryReader, rows: LabelledRows, epsilon: float | None, limits: ModelLimits
) -> Observed:
    """The fit on the longer table, whose new rows are ranked."""
    first = fitted.problem
    whole = _longer_table(first.table, reader, rows)
    enforce_groups(whole, first.recipe.group_column, limits)
    n_known, p_values, refits = len(first.target), np.empty((len(rows.target), 2)), 0
    while (done := len(fitted.problem.target) - n_known) < len(p_values):
        checkpoint()
        cells, targets, row = whole.cells[n_known + done :], rows.target[done:], int(rows.kept[done])
        found, start = _by_updates(fitted, replace(whole, cells=cells, target=targets), row), fitted.fit
        if not len(found):
            (part,) = by_fit(fitted, Queries(cells[:1], whole.columns, row), limits)
            found, start = p_value_bounds(part, targets[:1].tolist()), part.fitted.fit
        p_values[done : done + len(found)] = found
        fitted = _longer(fitted.problem, whole, len(found), limits).solved(start, epsilon)
        refits += (fitted.fit.iterations > 0) * (len(found) if epsilon is None else 1)
    return Observed(fitted, p_values, refits, fitted.problem.feature_map.layout != first.feature_map.layout)


def _longer_table(table: Table, reader: QueryReader, rows: LabelledRows) -> Table:
    cells, columns = reader.place(rows.cells, rows.unseen)
    gaps = np.isnan(cells).sum(axis=0).tolist()
    return replace(
        table,
        columns=tuple(
            replace(c, missing=c.missing + n) if n else c for c, n in zip(columns, gaps, strict=True)
        ),
        cells=np.concatenate([table.cells, cells]),
        target=np.concatenate([table.target, rows.target]),
    )


def _by_updates(fitted: Fitted, rows: Table, first_row: int) -> Floats:
    """The p-values of as many leading rows as one updated factorisation can give: perhaps none."""
    problem, cells = fitted.problem, rows.cells
    own = problem.feature_map

    def changes_map(last: int) -> bool:
        return own.including(cells[: last + 1], rows.columns).layout != own.layout

    count = len(cells) if problem.objective.quadratic else 0
    if count and changes_map(count - 1):
        count = bisect_left(range(count), True, key=changes_map)
    if count:
        rows = replace(rows, cells=cells[:count], target=rows.target[:count])
        design, scale = own.apply(rows.cells, rows.columns, problem.recipe.target_map, first_row)
        groups = problem.groups_of(rows.cells)
        if problem.groups is not None:  # values that are new to the model are not one group
            groups += (groups == len(problem.groups)) * Groups(rows, problem.recipe.group_column).ids
        if (
            found := fitted.engine.sequential_p_values(design, fitted_targets(scale, rows, first_row), groups)
        ) is not None:
            bounds = np.column_stack(found)
            return bounds[~np.logical_or.accumulate(np.isnan(bounds).any(axis=1))]
    return np.empty((0, 2))


def _longer(problem: EncodedTable, whole: Table, count: int, limits: ModelLimits) -> EncodedTable:
    """The problem with the next `count` rows of `whole`, which starts with the problem's own rows."""
    n_rows = len(problem.target) + count
    table = replace(whole, cells=whole.cells[:n_rows], target=whole.target[:n_rows])
    feature_map = problem.feature_map.including(table.cells[-count:], table.columns)
    if feature_map.is_identity or feature_map.layout != problem.feature_map.layout:
        return EncodedTable.encode(table, problem.recipe, feature_map, limits)
    added, scale = feature_map.apply(table.cells[-count:], table.columns, problem.recipe.target_map)
    target = np.concatenate(
        [problem.target, fitted_targets(scale, replace(table, target=table.target[-count:]))]
    )
    return EncodedTable(table, problem.recipe, feature_map, np.concatenate([problem.design, added]), target)
