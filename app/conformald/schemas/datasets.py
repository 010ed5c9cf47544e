"""Datasets and lists, as they travel in JSON."""

from typing import Annotated, Self

from pydantic import Field, SkipValidation, model_validator

from conformald.schemas.base import (
    Answer,
    ArrayRow,
    Cell,
    Number,
    Open,
    Record,
    Request,
    WarningMessage,
    example,
    field,
    refusal,
)
from conformald.schemas.description import ModelSummary
from conformald.schemas.kinds import ColumnType

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$"
NAME_RULE = (
    "A name has 1 to 100 ASCII letters, digits, dots, hyphens and underscores, "
    "and starts with a letter or a digit."
)

_COLUMN = {"name": "area", "type": "number", "missing": 0, "categories": [], "left_out": None}
_AREAS = (52, 61, 70, 74, 83, 90, 98, 105, 117, 126, 134, 150)
_ROOMS = (2, 2, 3, 2, 3, 4, 3, 4, 4, 5, 4, 6)
_PRICES = (161, 180, 219, 214, 255, 283, 290, 324, 349, 391, 398, 462)


class DatasetRequest(Request):
    """Labelled rows: either `X` with `y`, or `records` with `target`."""

    model_config = example(
        {
            "X": [list(row) for row in zip(_AREAS, _ROOMS, strict=True)],
            "y": list(_PRICES),
            "feature_names": ["area", "rooms"],
        }
    )

    # Cells are checked as the table is built. Elsewhere one fault is enough: a million would fill the memory.
    X: list[SkipValidation[ArrayRow]] | None = field(
        "Rows as arrays. A null cell is missing.", [[52, 2], [61, 2]], default=None
    )
    y: Annotated[list[Number | None], Field(fail_fast=True)] | None = field(
        "The target of each row of `X`. A row whose target is null is left out.", [161, 180], default=None
    )
    feature_names: Annotated[list[str], Field(fail_fast=True)] | None = field(
        "Names of the columns of `X`.", ["area", "rooms"], default=None
    )
    records: list[SkipValidation[Record]] | None = field(
        "Rows as objects by column name, the target among them.", [{"area": 52, "price": 161}], default=None
    )
    target: str | None = field("The key that holds the target in `records`.", "price", default=None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        arrays = (self.X, self.y, self.feature_names)
        if self.records is not None:
            if any(part is not None for part in arrays):
                raise refusal("`records` cannot be mixed with `X`, `y` or `feature_names`")
            if self.target is None:
                raise refusal("with `records`, name the column to predict in `target`")
        elif self.X is None or self.y is None:
            raise refusal("send `X` with `y`, or `records` with `target`")
        elif self.target is not None:
            raise refusal("`target` goes with `records`; with `X` the targets are `y`")
        return self


class DatasetColumn(Answer):
    """How a column was read."""

    name: str = field("Its name.", "area")
    type: Open[ColumnType] = field("What its cells are. `text` is free or identifier-like text.", "number")
    missing: int = field("How many of its cells are missing.", 0)
    categories: list[str] = field("Its values, if it is a category.", [])
    left_out: str | None = field("Why a model skips it unless `features` names it; else null.", "a row index")


class DatasetSummary(Answer):
    """A dataset without its columns."""

    name: str = field("Name of the dataset.", "houses")
    n_rows: int = field("Rows that have a target.", 12)
    n_columns: int = field("Columns besides the target.", 2)
    target: str = field("The column to predict.", "price")
    warnings: list[WarningMessage] = field("Each says what to do.", [])


class DatasetDescription(DatasetSummary):
    """A dataset as it was read."""

    columns: list[DatasetColumn] = field("The columns besides the target, in order.", [_COLUMN])


class DatasetPreview(Answer):
    """A file as it would be read, before a target is chosen."""

    format: str = field("The format, as told from the content.", "csv")
    sheets: list[str] = field("The sheets, if it is a workbook.", [])
    n_rows: int = field("Rows in the file.", 12)
    columns: list[DatasetColumn] = field("Every column, in order.", [_COLUMN])
    rows: list[list[Cell]] = field("The first rows.", [[52.0], [61.0]])
    warnings: list[WarningMessage] = field("Each says what to do.", [])


class DatasetList(Answer):
    """Every dataset."""

    datasets: list[DatasetSummary] = field("In order of name.", [])


class ModelList(Answer):
    """Every model."""

    models: list[ModelSummary] = field("In order of name.", [])
