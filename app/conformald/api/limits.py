"""The limits on a request, as settings."""

from dataclasses import fields
from typing import Any, TypeVar

from pydantic import BaseModel, Field

from conformald.modeling import ModelLimits
from conformald.tables import TableLimits

Part = TypeVar("Part", TableLimits, ModelLimits)

_TABLE, _MODEL = TableLimits(), ModelLimits()


def _limit(default: float, description: str, **bounds: Any) -> Any:
    return Field(default=default, gt=0, description=description, **bounds)


class Limits(BaseModel):
    max_body_bytes: int = _limit(64 * 1024**2, "Size of a JSON body other than a dataset.")
    max_upload_bytes: int = _limit(2 * 1024**3, "Size of a file, of a bundle, or of a dataset as JSON.")
    max_header_bytes: int = _limit(64 * 1024, "Size of a request's URL and headers.")
    max_json_depth: int = _limit(
        16, "Nesting of arrays and objects. No valid body needs more than 4.", le=128
    )
    body_timeout: float = _limit(60, "Seconds that a body may stall between two of its pieces.")

    max_rows: int = _limit(_TABLE.max_rows, "Rows of a dataset.")
    max_columns: int = _limit(_TABLE.max_columns, "Columns of a dataset.")
    max_cells: int = _limit(_TABLE.max_cells, "Rows × columns of a dataset.")
    max_expanded_bytes: int = _limit(_TABLE.max_expanded_bytes, "Size of a compressed file once expanded.")
    max_sheet_cells: int = _limit(_TABLE.max_sheet_cells, "Cells of a spreadsheet, empty ones included.")

    max_design_columns: int = _limit(_MODEL.max_design_columns, "Columns of a model after one-hot encoding.")
    max_design_cells: int = _limit(_MODEL.max_design_cells, "Rows × encoded columns of a model.")
    max_groups: int = _limit(_MODEL.max_groups, "Distinct values of `group_by`.")
    max_solves: int = _limit(
        _MODEL.max_solves, "Refits for one `adaptive` set, which is valid if they run out."
    )
    max_knots: int = _limit(_MODEL.max_knots, "Knots of one `grid`.")
    max_batch_size: int = _limit(_MODEL.max_batch_size, "Rows × alphas of a batch.")
    max_alphas: int = _limit(_MODEL.max_alphas, "Levels in one request.")
    max_candidates: int = _limit(_MODEL.max_candidates, "Candidates in one request for p-values.")
    max_observations: int = _limit(_MODEL.max_observations, "Rows in one request to `observations`.")
    max_test_rows: int = _limit(_MODEL.max_test_rows, "Rows that `evaluate` holds out.")
    max_path_values: int = _limit(_MODEL.max_path_values, "Numbers in the paths and witnesses of one answer.")
    max_answer_bytes: int = _limit(_MODEL.max_answer_bytes, "Size of the answer to `predict-file`.")

    def limits(self, part: type[Part]) -> Part:
        """The limits that a lower layer enforces, in its own type."""
        return part(**self.model_dump(include={limit.name for limit in fields(part)}))
