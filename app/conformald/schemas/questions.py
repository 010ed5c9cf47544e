"""What can be asked of a fitted model."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, model_validator

from conformald.schemas.base import (
    ArrayRow,
    Listed,
    Number,
    Positive,
    Record,
    Request,
    Row,
    Seed,
    example,
    field,
    refusal,
)
from conformald.schemas.kinds import Detail, Method, Side

Alpha = Annotated[Number, Field(gt=0, lt=1)]

PATIENT = [59, 2, 32.1, 101, 157, 93.2, 38, 4, 4.86, 87]
ROW_FORMS = "An array in column order, or an object by column name. A null cell is missing."
_SIDE = "`both` ranks |r|. `upper` and `lower` rank signed residuals, and bound the target on that side only."


def _alphas() -> Any:
    return field(
        "Miscoverage levels, which share one path.",
        [0.05, 0.1],
        default_factory=lambda: [0.1],
        min_length=1,
        fail_fast=True,
    )


class Bounds(Request):
    """What the target can physically be."""

    lower: Number | None = field("Smallest possible target; null for none.", 0.0, default=None)
    upper: Number | None = field("Largest possible target; null for none.", 1000.0, default=None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise refusal("`lower` must be below `upper`")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper


class SetRequest(Request):
    """The options that single and batch predictions share."""

    epsilon: Positive | None = field(
        "Stop refining once every undecided candidate has a duality gap of at most this. "
        "If omitted, refine until the slack is under 0.1% of the set's length.",
        1e-4,
        default=None,
    )
    method: Method = field(
        "`adaptive` refines only where membership is undecided. `grid` solves to `epsilon` over the whole "
        "range of the targets, or over `bounds`.",
        "adaptive",
        default="adaptive",
    )
    side: Side = field(_SIDE, "both", default="both")
    bounds: Bounds | None = field(
        "The set is cut to these. The model's `bounds` if omitted; `{}` for none.",
        {"lower": 0.0},
        default=None,
    )
    adapt: StrictBool = field(
        "Whether to adjust alpha from the misses among the model's observations, which bounds the long-run "
        "miss rate on any sequence. Two-sided sets only. False if omitted.",
        False,
        default_factory=bool,
    )
    detail: Detail = field(
        "`path` adds the knots and segments. `witness` also adds each knot's fit and dual, "
        "from which the proof can be recomputed.",
        "summary",
        default="summary",
    )


class PredictRequest(SetRequest):
    """One row to predict. Only `x` is required."""

    model_config = example({"x": PATIENT, "alpha": 0.1})

    x: Row = field(ROW_FORMS, PATIENT)
    alpha: Alpha = field("Miscoverage level: the set misses at most this share of targets.", 0.1, default=0.1)


class BatchRequest(SetRequest):
    """Several rows to predict, each at several levels."""

    model_config = example({"rows": [PATIENT], "alphas": [0.05, 0.1]})

    rows: list[Row] = field(f"The rows. {ROW_FORMS}", [PATIENT], min_length=1, fail_fast=True)
    alphas: list[Alpha] = _alphas()


class PValuesRequest(Request):
    """Candidate targets to test for one row."""

    model_config = example({"x": PATIENT, "candidates": [100.0, 200.0, 300.0]})

    x: Row = field(ROW_FORMS, PATIENT)
    candidates: list[Number] = field(
        "Values of the target, in its own units.", [100.0, 200.0], min_length=1, fail_fast=True
    )
    side: Side = field(_SIDE, "both", default="both")


class ObservationsRequest(Request):
    """Labelled rows to learn, in order: either `X` with `y`, or `records`."""

    model_config = example({"X": [PATIENT], "y": [151.0]})

    X: Listed[ArrayRow] | None = field("Rows as arrays. A null cell is missing.", [PATIENT], default=None)
    y: Listed[Number | None] | None = field(
        "The target of each row of `X`. A row whose target is null is left out.", [151.0], default=None
    )
    feature_names: Listed[str] | None = field(
        "Names of the columns of `X`, if they are not in the dataset's order.", ["age", "bmi"], default=None
    )
    records: Listed[Record] | None = field(
        "Rows as objects by column name, the target among them.", [{"age": 59, "target": 151}], default=None
    )
    target: str | None = field(
        "The key that holds the target in `records`. The dataset's target if omitted.", "target", default=None
    )
    epsilon: Positive | None = field(
        "Keep the current coefficients while their duality gap on the longer data is at most this. "
        "If omitted, the fit is kept accurate to rounding.",
        1e-4,
        default=None,
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.records is not None:
            if self.X is not None or self.y is not None or self.feature_names is not None:
                raise refusal("send either `records`, or `X` with `y`, not both")
        elif self.X is None or self.y is None:
            raise refusal("send `X` with `y`, or `records`")
        elif self.target is not None:
            raise refusal("`target` goes with `records`; with `X` the targets are `y`")
        elif len(self.X) != len(self.y):
            raise refusal(f"`X` has {len(self.X)} rows but `y` has {len(self.y)}; send one target a row")
        if not (self.records or self.X):
            raise refusal("there are no rows; send at least one")
        return self


class EvaluateRequest(Request):
    """A trial of the model's settings on rows that it is refitted without."""

    model_config = example({"alphas": [0.1], "n_test": 50, "seed": 0})

    alphas: list[Alpha] = _alphas()
    n_test: Annotated[int, Field(ge=1)] | None = field(
        "Rows to hold out. A fifth of them, at most 200, if omitted.", 50, default=None
    )
    seed: Seed = field("Chooses the rows to hold out.", 0, default=0)
