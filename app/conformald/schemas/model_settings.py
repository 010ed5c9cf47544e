"""What a caller chooses about a model."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, model_validator

from conformald.schemas.base import Number, Positive, Request, Seed, example, field, refusal
from conformald.schemas.kinds import (
    Basis,
    LossKind,
    Noise,
    PenaltyKind,
    Preset,
    ScoreKind,
    TargetTransform,
    Tuning,
)
from conformald.schemas.questions import Bounds

NonNegative = Annotated[Number, Field(ge=0)]

# The kinds that take each parameter.
LOSS_PARAMETERS = {"gamma": ("logcosh", "linex"), "delta": ("huber",), "q": ("power",), "tau": ("quantile",)}
PENALTY_PARAMETERS = {
    "l1_ratio": ("elastic_net",),
    "groups": ("group_lasso",),
    "weights": ("slope",),
    "l2": ("group_lasso", "linf", "slope", "total_variation"),
}


def _refuse_foreign(settings: Request, kind: str, parameters: dict[str, tuple[str, ...]]) -> None:
    for name, kinds in parameters.items():
        if getattr(settings, name) is not None and kind not in kinds:
            raise refusal(
                f"`{name}` belongs to {', '.join(kinds)}, not to {kind}; remove it or change `kind`"
            )


class LossSettings(Request):
    """The loss φ of a residual r. A parameter may be given only for the kind that takes it."""

    model_config = example({"kind": "huber", "delta": 50.0})

    kind: LossKind = field("Which loss.", "huber", default="squared")
    gamma: Number | None = field(
        "For `logcosh`, γ·log cosh(r/γ), above 0. For `linex`, exp(γr) − γr − 1, not 0. Tuned if omitted.",
        0.5,
        default=None,
    )
    delta: Positive | None = field(
        "For `huber`: the residual at which the loss turns linear. Tuned if omitted.", 50.0, default=None
    )
    q: Annotated[Number, Field(ge=1, le=4)] | None = field(
        "For `power`: the exponent of |r|. 1.5 if omitted.", 1.5, default=None
    )
    tau: Annotated[Number, Field(gt=0, lt=1)] | None = field(
        "For `quantile`: the quantile to fit. 0.5 if omitted.", 0.9, default=None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _refuse_foreign(self, self.kind, LOSS_PARAMETERS)
        if self.gamma is not None and self.gamma <= 0 and self.kind == "logcosh":
            raise refusal("`gamma` must be above 0 for logcosh; omit it to have it tuned")
        if self.gamma == 0:
            raise refusal("`gamma` must not be 0 for linex; omit it to have it tuned")
        return self


class PenaltySettings(Request):
    """The penalty strength·Ω(β) + l2/2·‖β‖². A parameter may be given only for the kind that takes it."""

    model_config = example({"kind": "lasso", "strength": 100.0})

    kind: PenaltyKind = field("Which penalty.", "lasso", default="ridge")
    strength: Positive | None = field(
        "Weight of the penalty against the sum (not the mean) of the losses. Tuned if omitted.",
        100.0,
        default=None,
    )
    l1_ratio: Annotated[Number, Field(ge=0, le=1)] | None = field(
        "For `elastic_net`: ρ in ρ‖β‖₁ + (1−ρ)‖β‖²/2. 0.5 if omitted.", 0.5, default=None
    )
    groups: list[Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)]] | None = field(
        "For `group_lasso`: disjoint lists of the dataset's column indices, from 0. "
        "A feature in no list is a group of its own.",
        [[0, 1], [2, 3]],
        default=None,
    )
    weights: Annotated[list[NonNegative], Field(min_length=1)] | None = field(
        "For `slope`: non-increasing weights, one for each feature. The last one also serves any further "
        "columns that categories and missing cells bring. Falling normal quantiles if omitted.",
        [1.0, 0.8, 0.6],
        default=None,
    )
    l2: NonNegative | None = field(
        "For `group_lasso`, `linf`, `slope` and `total_variation`: weight of an added ‖β‖²/2. 0 if omitted.",
        0.1,
        default=None,
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _refuse_foreign(self, self.kind, PENALTY_PARAMETERS)
        if self.weights and (self.weights[0] == 0 or any(a < b for a, b in pairwise(self.weights))):
            raise refusal("`weights` must start above 0 and never rise; sort them from largest to smallest")
        seen: set[int] = set()
        for index in (index for group in self.groups or () for index in group):
            if index in seen:
                raise refusal(f"column {index} is in `groups` twice; groups must not overlap")
            seen.add(index)
        return self


class ModelSettings(Request):
    """A model to fit. Only `dataset` is required."""

    model_config = example({"dataset": "diabetes"})

    dataset: str = field("Name of a registered dataset.", "diabetes", min_length=1)
    preset: Preset = field(
        "`auto` learns curves, interactions, a width that follows the row and a map of the target, and gives "
        "the shortest sets. It changes the defaults of `basis`, `noise` and `target_transform`. "
        "`linear` if omitted.",
        "auto",
        default_factory=lambda: "linear",
    )
    loss: LossSettings = field("Squared if omitted.", {"kind": "squared"}, default_factory=LossSettings)
    penalty: PenaltySettings = field(
        "Ridge with a tuned strength if omitted.", {"kind": "ridge"}, default_factory=PenaltySettings
    )
    fit_intercept: StrictBool = field(
        "Whether to fit an intercept. It is never penalised.", True, default=True
    )
    standardize: StrictBool = field(
        "Whether to put numeric columns on one scale, so that their units do not matter.", True, default=True
    )
    score: ScoreKind = field(
        "What rows are ranked by: `residual` is |r|, `gradient` is |φ′(r)|.", "residual", default="residual"
    )
    tuning: Tuning = field(
        "Which rows fix scales and omitted parameters. `holdout` uses some, which are then fitted but not "
        "ranked, and keeps the guarantee exact. `all` ranks those rows too; its guarantee is approximate.",
        "holdout",
        default="holdout",
    )
    seed: Seed = field("Chooses the holdout rows.", 0, default=0)
    features: list[str] | None = field(
        "The columns to predict from. Every usable column if omitted.", ["age", "bmi"], default=None
    )
    group_by: str | None = field(
        "A column of few values. A query is ranked among rows that share its value, so that coverage "
        "holds within each group.",
        "sex",
        default=None,
    )
    # The next three follow `preset`, so the document shows no default: generated clients would send it.
    basis: Basis = field(
        "`smooth` adds curves and interactions, learnt from the holdout. It takes the ridge penalty only. "
        "If omitted: `smooth` under the `auto` preset, or else `linear`.",
        "linear",
        default_factory=lambda: "linear",
    )
    noise: Noise = field(
        "`learned` lets the width follow the row. If omitted: `learned` under the `auto` preset with no "
        "`noise_column`, or else `constant`.",
        "constant",
        default_factory=lambda: "constant",
    )
    target_transform: TargetTransform = field(
        "`log` fits the logarithm of a positive target. `auto` learns an increasing map that takes any "
        "target. Sets come back in the original units. If omitted: `auto` under that preset, or else `none`.",
        "none",
        default_factory=lambda: "none",
    )
    offset: str | None = field(
        "A column with your own prediction, in the target's units. The model fits what it leaves. "
        "Whatever made it must not have seen these rows.",
        "forecast",
        default=None,
    )
    noise_column: str | None = field(
        "A column with your own positive scale for each row's error, which sets then follow. "
        "Whatever made it must not have seen these rows.",
        "spread",
        default=None,
    )
    bounds: Bounds | None = field("The default for this model's queries.", {"lower": 0.0}, default=None)

    @model_validator(mode="before")
    @classmethod
    def _follow_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("preset") != "auto":
            return given
        noise = "learned" if given.get("noise_column") is None else "constant"
        return {"basis": "smooth", "noise": noise, "target_transform": "auto"} | given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.basis == "smooth":
            self._check_smooth()
        if self.is_learnt and self.tuning == "all":
            raise refusal(
                "a learnt `basis`, `noise` or `target_transform` follows its rows too closely to rank them; "
                "remove `tuning: all`"
            )
        if self.noise == "learned" and self.noise_column is not None:
            raise refusal("`noise: learned` and `noise_column` both set a row's width; choose one")
        if self.has_row_widths and self.fit_intercept and self.penalty.kind == "total_variation":
            raise refusal(
                "a width that follows the row makes the intercept a column, which `total_variation` would "
                "tie to its neighbour; use another penalty, or `fit_intercept: false`"
            )
        return self

    def _check_smooth(self) -> None:
        if self.penalty.kind != "ridge":
            reason = f"takes the ridge penalty only, not {self.penalty.kind}, as its columns are a prior"
        elif not self.fit_intercept:
            reason = "learns the target's level, so it cannot have `fit_intercept: false`"
        elif not self.standardize:
            reason = "learns each column's scale, so it cannot have `standardize: false`"
        else:
            return
        origin = ", the default under `preset: auto`," if self.preset == "auto" else ""
        raise refusal(f"`basis: smooth`{origin} {reason}; remove that, or set `basis: linear`")

    @property
    def is_learnt(self) -> bool:
        """Whether a basis, a noise scale or a map of the target is learnt from the holdout."""
        return self.basis == "smooth" or self.noise == "learned" or self.target_transform == "auto"

    @property
    def has_row_widths(self) -> bool:
        return self.basis == "smooth" or self.noise == "learned" or self.noise_column is not None

    def unlearnt(self) -> Self:
        """The same settings for the linear model."""
        transform = "log" if self.target_transform == "log" else "none"
        return self.model_copy(update={"basis": "linear", "noise": "constant", "target_transform": transform})
