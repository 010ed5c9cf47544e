"""Learning labelled rows one at a time, with every tuned choice kept as it is."""

from dataclasses import replace
from typing import Any

import numpy as np

from conformald.interrupt import checkpoint
from conformald.modeling.answering.predicting import p_value_bounds
from conformald.modeling.answering.queries import Queries, QueryReader, by_fit
from conformald.modeling.documents import finite
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.fitting import enforce_groups
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import first_huge, too_large
from conformald.modeling.model_notices import proof_notices
from conformald.schemas.answers import RowPValue
from conformald.schemas.base import WarningMessage
from conformald.schemas.questions import ObservationsRequest
from conformald.tables import LabelledRows, Table, encode_arrays, encode_records


def observe(
    fitted: Fitted, reader: QueryReader, request: ObservationsRequest, limits: ModelLimits
) -> tuple[Fitted, dict[str, Any]]:
    """The fit on the longer table, and the fields of the answer. The new rows are ranked."""
    rows = _read(fitted.problem, reader, request, limits)
    new_cells, columns = reader.place(rows.cells, rows.unseen)
    known = fitted.problem.table
    cells, target = np.concatenate([known.cells, new_cells]), np.concatenate([known.target, rows.target])
    table = Table(columns, cells, known.target_name, target)
    enforce_groups(table, fitted.problem.recipe.group_column, limits)

    p_values, refits = [], 0
    for position, (row, z) in enumerate(zip(rows.kept.tolist(), rows.target.tolist(), strict=True)):
        checkpoint()
        query = Queries(new_cells[position : position + 1], columns, row)
        (part,) = by_fit(fitted, query, limits)
        ((lower, upper),) = p_value_bounds(part, [z]).tolist()
        p_values.append(RowPValue(row=row, z=z, lower=lower, upper=upper))
        fitted = _one_row_longer(fitted.problem, table, limits).solved(part.fitted.fit, request.epsilon)
        refits += fitted.fit.iterations > 0
    return fitted, {
        "n_rows": len(target),
        "n_scored": fitted.problem.n_scored,
        "refits": refits,
        "gap": finite(fitted.fit.gap),
        "p_values": p_values,
        "warnings": WarningMessage.from_notices([*rows.notices, *proof_notices(fitted)]),
    }


def _read(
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


def _one_row_longer(problem: EncodedTable, whole: Table, limits: ModelLimits) -> EncodedTable:
    """The problem with the next row of `whole`, which starts with the problem's own rows."""
    n_rows = len(problem.table.target) + 1
    table = replace(whole, cells=whole.cells[:n_rows], target=whole.target[:n_rows])
    feature_map = problem.feature_map.including(table.cells[-1:], table.columns)
    if feature_map.is_identity or feature_map.layout != problem.feature_map.layout:
        return EncodedTable.encode(table, problem.recipe, feature_map, limits)
    row, scale = feature_map.apply(table.cells[-1:], table.columns, problem.recipe.target_map)
    target = np.append(problem.target, scale.fitted(table.target[-1:]))
    return EncodedTable(table, problem.recipe, feature_map, np.concatenate([problem.design, row]), target)
