"""The keywords that the client's methods pass on. The service checks them; docs/api.md explains them."""

from collections.abc import Sequence
from typing import Literal, TypedDict

from conformald.schemas.kinds import Detail, Method, ScoreKind, Side, TargetTransform, Tuning


class FileOptions(TypedDict, total=False):
    sheet: str | int | None
    encoding: str | None
    delimiter: str | None
    decimal: Literal["point", "comma"] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    header_row: int | None
    footer_rows: int | None
    missing_values: Sequence[str]
    number_columns: Sequence[str]
    category_columns: Sequence[str]
    text_columns: Sequence[str]


class LossSettings(TypedDict, total=False):
    kind: str
    gamma: float | None
    delta: float | None
    q: float | None
    tau: float | None


class PenaltySettings(TypedDict, total=False):
    kind: str
    strength: float | None
    l1_ratio: float | None
    groups: Sequence[Sequence[int]] | None
    weights: Sequence[float] | None
    l2: float | None


class ModelSettings(TypedDict, total=False):
    loss: LossSettings
    penalty: PenaltySettings
    fit_intercept: bool
    standardize: bool
    score: ScoreKind
    tuning: Tuning
    seed: int
    features: Sequence[str] | None
    group_by: str | None
    target_transform: TargetTransform


class Bounds(TypedDict, total=False):
    lower: float | None
    upper: float | None


class SetOptions(TypedDict, total=False):
    epsilon: float | None
    method: Method
    side: Side
    bounds: Bounds | None
    detail: Detail
