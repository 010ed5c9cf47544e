"""Many sets at once, as columns or as a file."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from conformald.schemas.answers import Span
from conformald.schemas.base import Answer, Open, Request, WarningMessage, field, refusal
from conformald.schemas.kinds import Detail, Encloses, Method, Side
from conformald.schemas.questions import BatchRequest, SetRequest

FileFormat = Literal["csv", "parquet"]
# In a URL a number is text, which the numbers of a JSON body refuse.
Numeral = Annotated[float, Field(allow_inf_nan=False)]
AlphaNumeral = Annotated[Numeral, Field(gt=0, lt=1)]

_POSITION = "Index into the answer's arrays."
_EFFECTIVE = "With `adapt`: the level that was used for each alpha."


class ColumnsRequest(BatchRequest):
    """Several rows to predict, each at several levels."""

    detail: ClassVar[Detail] = "summary"  # type: ignore[misc]


class Pieces(Answer):
    """A set that is not one interval."""

    position: int = field(_POSITION, 3)
    intervals: list[Span] = field("Its pieces, sorted and disjoint; none if it is empty.", [])


class Searched(Span):
    """The candidates that the proof of one set covers."""

    position: int = field(_POSITION, 3)


class ColumnsWarning(WarningMessage):
    """Something to know about several sets."""

    positions: list[int] = field("The sets that it concerns, as indices into the answer's arrays.", [0, 3])


class ColumnsAnswer(Answer):
    """The sets of a batch. Each array has all of the first row's alphas, then the next row's, and so on."""

    model: str = field("Name of the model.", "diabetes")
    version: int = field("Version of the model.", 1)
    alphas: list[float] = field("The miscoverage levels.", [0.1])
    effective_alphas: list[float] | None = field(_EFFECTIVE, [0.08])
    prediction: list[float] = field("Point predictions.", [203.1])
    lower: list[float | None] = field("Lower end of each set's hull; null if unbounded or empty.", [110.2])
    upper: list[float | None] = field("Upper end of each set's hull; null if unbounded or empty.", [295.9])
    slack: list[float | None] = field(
        "Length of the part of each set that is not proven to be in the exact one; null if infinite.", [0.003]
    )
    max_gap: list[float] = field("Largest bound on a duality gap behind each set.", [2e-9])
    encloses: list[Open[Encloses]] = field(
        "Where each set is proven to contain the exact one, as in a certificate.", ["everywhere"]
    )
    pieces: list[Pieces] = field("The sets of several pieces or of none. Any other set is its hull.", [])
    searched: list[Searched] = field("The range of each proof whose `encloses` is `searched`.", [])
    warnings: list[ColumnsWarning] = field("Each distinct warning, once.", [])


def _as_in_a_body(name: str, example: object) -> Any:
    known = SetRequest.model_fields[name]
    return field(known.description or "", example, default=known.get_default(call_default_factory=True))


class FlatSetOptions(Request):
    """The options of a set, for where only single values can go."""

    epsilon: Annotated[Numeral, Field(gt=0)] | None = _as_in_a_body("epsilon", 1e-4)
    method: Method = _as_in_a_body("method", "adaptive")
    side: Side = _as_in_a_body("side", "both")
    lower_bound: Numeral | None = field("Smallest possible target. The set is cut to it.", 0.0, default=None)
    upper_bound: Numeral | None = field("Largest possible target. The set is cut to it.", 1e3, default=None)
    adapt: bool = _as_in_a_body("adapt", False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            self.lower_bound is not None
            and self.upper_bound is not None
            and self.lower_bound >= self.upper_bound
        ):
            raise refusal("`lower_bound` must be below `upper_bound`")
        return self

    def for_sets(self) -> SetRequest:
        given = self.model_dump(include=set(SetRequest.model_fields), exclude_unset=True)
        if self.lower_bound is not None or self.upper_bound is not None:
            given["bounds"] = {"lower": self.lower_bound, "upper": self.upper_bound}
        return SetRequest.model_validate(given)


class FileWarning(WarningMessage):
    """One kind of warning, with the message of the first row that has it."""

    first_row: int | None = field("Index of that row, from 0; null if it is about the whole file.", 0)
    n_rows: int = field("How many rows have a warning of this code.", 12)


class FileSummary(Answer):
    """The header `Conformald-Summary` of a predicted file."""

    model: str = field("Name of the model.", "diabetes")
    version: int = field("Version of the model.", 1)
    rows: int = field("Rows predicted. The answer has a line for each row and alpha.", 1000)
    effective_alphas: list[float] | None = field(_EFFECTIVE, [0.08])
    warnings: list[FileWarning] = field("One for each code.", [])
