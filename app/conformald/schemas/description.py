"""A fitted model as callers see it."""

from pydantic import Field

from conformald.schemas.answers import Span
from conformald.schemas.base import Answer, Cell, Open, WarningMessage, field
from conformald.schemas.kinds import (
    Basis,
    Guarantee,
    HoldoutRule,
    InputType,
    LossKind,
    Noise,
    PenaltyKind,
    Preset,
    ScoreKind,
    TargetTransform,
    Tuning,
)
from conformald.schemas.learnt import Learnt
from conformald.schemas.monitoring import Drift
from conformald.schemas.spelling import Spelling


class ResolvedLoss(Answer):
    """The loss that was fitted. A parameter that its kind does not take is null."""

    kind: Open[LossKind] = field("Which loss.", "huber")
    gamma: float | None = field("Of `logcosh` and `linex`.", 0.5)
    delta: float | None = field("Of `huber`.", 50.0)
    q: float | None = field("Of `power`.", 1.5)
    tau: float | None = field("Of `quantile`.", 0.9)


class ResolvedPenalty(Answer):
    """The penalty on the encoded columns' coefficients. A parameter that its kind does not take is null."""

    kind: Open[PenaltyKind] = field("Which penalty.", "ridge")
    strength: float = field("Weight of the penalty against the sum of the losses.", 11.3)
    l1_ratio: float | None = field(
        "Of `elastic_net`. Tuning the strength also adapts it to the target's units.", 0.5
    )
    groups: list[list[int]] | None = field("Of `group_lasso`: the dataset's column indices.", [[0, 1], [2]])
    weights: list[float] | None = field("Of `slope`. The last serves any further columns.", [1.0, 0.8])
    l2: float | None = field("Of `group_lasso`, `linf`, `slope` and `total_variation`.", 0.0)


class ModelInput(Answer):
    """A column that a query must give."""

    name: str = field("Its name.", "bmi")
    type: Open[InputType] = field("How its cells are read. A date counts as days since 1970-01-01.", "number")
    categories: list[str] = field("The values seen so far, for a category.", [])
    spelling: Spelling | None = field(
        "How its cells were written in the training data, and so how a query's are read. "
        "Null for a dataset that version 0.1 stored.",
        {"unit": "kg"},
        default=None,
    )


class DesignDescription(Answer):
    """What it takes to rebuild the fitted problem from the data, with no tuning.

    `centre`, `scale`, `fill`, `ranged` and `indicator` have one entry for each feature.
    """

    columns: list[str] = field("The encoded columns, in the order of a witness's `coef`.", ["age", "bmi"])
    centre: list[float] = field("A number x is encoded as (x − centre) / scale.", [48.5, 26.4])
    scale: list[float] = field("See `centre`.", [13.1, 4.4])
    fill: list[float | None] = field("Stands in for a missing number; null for its centre.", [48.5, 26.4])
    ranged: list[bool] = field(
        "Whether centre and scale come from the range of all rows, the query among them, "
        "because the holdout shows too little of the feature.",
        [False, False],
    )
    indicator: list[bool | None] = field(
        "Whether a 0/1 column marks missing cells; null if one does as soon as any row, "
        "the query among them, has such a cell.",
        [False, True],
    )
    holdout_rows: list[int] = field(
        "Indices of the rows that are fitted but not ranked, from 0. With `learnt`, in the order drawn.",
        [3, 17],
    )
    holdout_rule: Open[HoldoutRule] = field(
        "How they were drawn: by the seed and the rows' content or, if absent, by `position` alone.",
        "content",
        default="position",
    )
    n_first_rows: int | None = field(
        "The rows that they were drawn from, before any observation.", 442, default=None
    )


class GroupSummary(Answer):
    """The rows that share one value of `group_by`."""

    value: str | None = field("The value, as text; null for rows where it is missing.", "north")
    n_scored: int = field("Rows that a query of this group is ranked among.", 99)
    min_alpha: float = field("Smallest alpha at which this group's sets can be finite.", 0.01)


class ModelSummary(Answer):
    """A model without the parts that grow with its columns."""

    name: str = field("Name of the model.", "diabetes")
    version: int = field("Rises with each replacement and each batch of observations.", 1)
    dataset: str = field("The dataset that it was fitted on.", "diabetes")
    target: str = field("The column that it predicts.", "progression")
    loss: ResolvedLoss = field(
        "The loss as resolved.", {"kind": "squared", "gamma": None, "delta": None, "q": None, "tau": None}
    )
    penalty: ResolvedPenalty = field(
        "The penalty as resolved.",
        {"kind": "ridge", "strength": 11.3, "l1_ratio": None, "groups": None, "weights": None, "l2": None},
    )
    fit_intercept: bool = field("Whether an intercept was fitted.", True)
    standardize: bool = field("Whether numeric columns were put on one scale.", True)
    score: Open[ScoreKind] = field("What rows are ranked by.", "residual")
    tuning: Open[Tuning] = field("Which rows fixed scales and omitted parameters.", "holdout")
    seed: int = field("Chose the holdout rows.", 0)
    group_by: str | None = field("The column within whose values coverage holds.", "sex")
    target_transform: Open[TargetTransform] = field(
        "What was fitted: the target, its logarithm, or a learnt map of it.", "none"
    )
    n_rows: int = field("Rows that it is fitted on.", 442)
    n_scored: int = field("Rows that queries are ranked among.", 354)
    min_alpha: float = field("Smallest alpha at which a set can be finite.", 0.0029)
    gap: float = field("Duality gap of the fit.", 2e-9)
    guarantee: Open[Guarantee] = field(
        "`finite_sample` if coverage holds exactly for exchangeable rows; `approximate` if ranked rows "
        "were also used for tuning.",
        "finite_sample",
    )
    warnings: list[WarningMessage] = field("Each says what to do.", [])
    preset: Open[Preset] = field("As asked for.", "linear", default="linear")
    basis: Open[Basis] = field("Whether it has learnt curves and interactions.", "linear", default="linear")
    noise: Open[Noise] = field("Whether it has learnt each row's width.", "constant", default="constant")
    offset: str | None = field("The column with your own prediction.", "forecast", default=None)
    noise_column: str | None = field("The column with your own scale.", "spread", default=None)
    bounds: Span | None = field("The default for its queries.", {"lower": 0.0, "upper": None}, default=None)
    n_observed: int = field("Rows in its monitor.", 0, default=0)
    recent_coverage: float | None = field("Of the last 100 of those, at an alpha of 0.1.", 0.9, default=None)
    drift: Drift | None = field(
        "The monitor's alarm; null before any observation.",
        {"evidence": 1.4, "alarm": False, "since": None},
        default=None,
    )


class ModelDescription(ModelSummary):
    """A fitted model."""

    features: list[str] = field("The columns that it predicts from.", ["age", "bmi"])
    inputs: list[ModelInput] = field(
        "The columns that a query must give: the features, `group_by`, `offset` and `noise_column`.", []
    )
    coef: dict[str, float] = field(
        "Coefficients by name, in the data's own units. A category has one for each value, as `colour=red`, "
        "and `age (missing)` is added when that cell is missing, and `design.fill` stands in for it. "
        "Empty with a smooth basis.",
        {"age": -0.03, "bmi": 5.6},
    )
    intercept: float = field(
        "Added to x·coef to give the prediction on the scale that is fitted, less any offset.", -334.6
    )
    groups: list[GroupSummary] | None = field("With `group_by`: the size of each group.", [])
    design: DesignDescription = field(
        "The encoding and the holdout, from which `conformald verify` rebuilds the problem.",
        {
            "columns": ["age", "bmi"],
            "centre": [48.5, 26.4],
            "scale": [13.1, 4.4],
            "fill": [48.5, 26.4],
            "ranged": [False, False],
            "indicator": [False, False],
            "holdout_rows": [3, 17],
        },
    )
    importance: dict[str, float] = field(
        "Each feature's share of the variation in the predictions, largest first.",
        {"bmi": 0.7, "age": 0.3},
        default_factory=dict,
    )
    typical_row: dict[str, Cell] = field(
        "A query to start from: the commonest categories, and the medians of the rows that have them.",
        {"age": 50.0, "bmi": 25.7},
        default_factory=dict,
    )
    learnt: Learnt | None = Field(
        default=None, description="What was learnt from the holdout, if anything.", examples=[None]
    )
