"""The service's answers, as docs/openapi.json describes them. A test holds the two together.

They are looser than the server's own schemas, so that a newer server can add fields and kinds.
"""

import math
from collections.abc import Callable

import numpy as np
from pydantic import BaseModel, ConfigDict

from conformald.arrays import Floats


class Answer(BaseModel):
    model_config = ConfigDict(extra="allow", defer_build=True)


class WarningMessage(Answer):
    code: str
    message: str


class Span(Answer):
    """A closed interval. An end that is None is infinite."""

    lower: float | None
    upper: float | None

    def __contains__(self, target: float) -> bool:
        return _or(self.lower, -math.inf) <= target <= _or(self.upper, math.inf)


class DatasetColumn(Answer):
    name: str
    type: str
    missing: int
    categories: list[str]
    left_out: str | None


class DatasetSummary(Answer):
    name: str
    n_rows: int
    n_columns: int
    target: str
    warnings: list[WarningMessage]


class DatasetDescription(DatasetSummary):
    columns: list[DatasetColumn]


class DatasetList(Answer):
    datasets: list[DatasetSummary]


class DatasetPreview(Answer):
    format: str
    sheets: list[str]
    n_rows: int
    columns: list[DatasetColumn]
    rows: list[list[float | bool | str | None]]
    warnings: list[WarningMessage]


class ResolvedLoss(Answer):
    kind: str
    gamma: float | None
    delta: float | None
    q: float | None
    tau: float | None


class ResolvedPenalty(Answer):
    kind: str
    strength: float
    l1_ratio: float | None
    groups: list[list[int]] | None
    weights: list[float] | None
    l2: float | None


class ModelInput(Answer):
    name: str
    type: str
    categories: list[str]


class GroupSummary(Answer):
    value: str | None
    n_scored: int
    min_alpha: float


class ModelSummary(Answer):
    name: str
    version: int
    dataset: str
    target: str
    loss: ResolvedLoss
    penalty: ResolvedPenalty
    fit_intercept: bool
    standardize: bool
    score: str
    tuning: str
    seed: int
    group_by: str | None
    target_transform: str
    n_rows: int
    n_scored: int
    min_alpha: float
    gap: float
    guarantee: str
    warnings: list[WarningMessage]


class ModelDescription(ModelSummary):
    features: list[str]
    inputs: list[ModelInput]
    coef: dict[str, float]
    intercept: float
    groups: list[GroupSummary] | None
    design: dict[str, object]


class ModelList(Answer):
    models: list[ModelSummary]


class Knot(Answer):
    z: float
    gap: float
    coef: list[float] | None
    intercept: float | None
    dual: list[float] | None


class Segment(Span):
    gap_bound: float | None
    verdict: str


class SolvedPath(Answer):
    knots: list[Knot]
    segments: list[Segment]


class Certificate(Answer):
    encloses: str
    searched: Span
    inner: list[Span]
    slack: float | None
    epsilon: float
    max_gap: float
    solves: int
    approximate: list[Span] | None
    path: SolvedPath | None


class ModelAnswer(Answer):
    model: str
    version: int
    warnings: list[WarningMessage]


class Prediction(ModelAnswer):
    """A conformal set. `target in prediction` tests the set itself, which can have gaps inside its hull."""

    alpha: float
    prediction: float
    lower: float | None
    upper: float | None
    empty: bool
    intervals: list[Span]
    certificate: Certificate

    def __contains__(self, target: float) -> bool:
        return any(target in interval for interval in self.intervals)


class RowPrediction(Prediction):
    row: int


class BatchAnswer(Answer):
    """The sets of a batch, rows first.

    The arrays have shape (rows, alphas). An unbounded end is infinite, and an empty set's ends are NaN.
    """

    model: str
    version: int
    results: list[RowPrediction]

    @property
    def prediction(self) -> Floats:
        return self._array(lambda result: result.prediction)

    @property
    def lower(self) -> Floats:
        return self._array(lambda result: math.nan if result.empty else _or(result.lower, -math.inf))

    @property
    def upper(self) -> Floats:
        return self._array(lambda result: math.nan if result.empty else _or(result.upper, math.inf))

    def _array(self, value: Callable[[RowPrediction], float]) -> Floats:
        return np.array([value(result) for result in self.results]).reshape(self.results[-1].row + 1, -1)


class PValueBounds(Answer):
    z: float
    lower: float
    upper: float


class PValuesAnswer(ModelAnswer):
    p_values: list[PValueBounds]


class RowPValue(PValueBounds):
    row: int


class ObservationsAnswer(ModelAnswer):
    n_rows: int
    n_scored: int
    refits: int
    gap: float
    p_values: list[RowPValue]


class MethodResult(Answer):
    method: str
    alpha: float
    coverage: float
    coverage_interval: Span
    mean_length: float | None
    median_length: float | None
    n_unbounded: int
    fit_seconds: float
    seconds_per_row: float


class Evaluation(ModelAnswer):
    n_train: int
    n_test: int
    results: list[MethodResult]


def _or(end: float | None, infinity: float) -> float:
    return infinity if end is None else end
