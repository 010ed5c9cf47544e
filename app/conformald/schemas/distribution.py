"""The predictive distribution of one row's target."""

from typing import Self

from pydantic import model_validator

from conformald.schemas.base import Answer, ModelAnswer, Number, Open, Request, Row, example, field, refusal
from conformald.schemas.kinds import Encloses
from conformald.schemas.questions import PATIENT, ROW_FORMS, Alpha, Bounds


class DistributionRequest(Request):
    """Quantiles to find and thresholds to test, for one row."""

    model_config = example({"x": PATIENT, "levels": [0.1, 0.5, 0.9], "thresholds": [250.0]})

    x: Row = field(ROW_FORMS, PATIENT)
    levels: list[Alpha] = field(
        "Probabilities whose quantiles are wanted. 0.05, 0.25, 0.5, 0.75 and 0.95 if omitted.",
        [0.1, 0.5, 0.9],
        default_factory=lambda: [0.05, 0.25, 0.5, 0.75, 0.95],
        fail_fast=True,
    )
    thresholds: list[Number] = field(
        "Values of the target, in its own units.", [250.0], default_factory=list, fail_fast=True
    )
    bounds: Bounds | None = field(
        "What the target can physically be. The model's `bounds` if omitted.", {"lower": 0.0}, default=None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.levels or self.thresholds):
            raise refusal("there is nothing to answer; give `levels` or `thresholds`")
        return self


class QuantileLimits(Answer):
    """Two one-sided limits, which close in on the quantile as rows are added."""

    level: float = field("The probability.", 0.9)
    lower: float | None = field(
        "The target is below this with probability at most `level`; null is minus infinity.", 274.1
    )
    upper: float | None = field(
        "The target is at most this with probability at least `level`; null is infinity.", 274.9
    )
    encloses: Open[Encloses] = field("How far the proof of both limits goes, as for a set.", "everywhere")


class ThresholdProbability(Answer):
    """Proven bounds on the conformal probability that the target is at most a threshold."""

    threshold: float = field("The threshold.", 250.0)
    lower: float = field("The probability is at least this.", 0.79)
    upper: float = field("The probability is at most this.", 0.793)


class Distribution(ModelAnswer):
    """Quantiles and probabilities for one row."""

    prediction: float = field("Point prediction of the model fitted on the training rows alone.", 203.1)
    quantiles: list[QuantileLimits] = field("One for each level, in the order asked.", [])
    probabilities: list[ThresholdProbability] = field("One for each threshold, in the order asked.", [])
