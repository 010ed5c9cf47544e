"""The keywords that the client's methods pass on. The service checks them; docs/api.md explains them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np

from conformald.client.cells import Values, as_cells
from conformald.errors import InvalidInput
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


class Bounds(TypedDict, total=False):
    lower: float | None
    upper: float | None


AnyBounds: TypeAlias = Bounds | tuple[float | None, float | None] | None


class ModelSettings(TypedDict, total=False):
    preset: Literal["linear", "auto"]
    basis: Literal["linear", "smooth"]
    noise: Literal["constant", "learned"]
    noise_column: str | None
    offset: str | None
    bounds: AnyBounds
    loss: str | LossSettings
    penalty: str | PenaltySettings
    fit_intercept: bool
    standardize: bool
    score: ScoreKind
    tuning: Tuning
    seed: int
    features: Sequence[str] | None
    group_by: str | None
    target_transform: TargetTransform


class ColumnOptions(TypedDict, total=False):
    epsilon: float | None
    method: Method
    side: Side
    bounds: AnyBounds
    adapt: bool


class FileQuestion(ColumnOptions, FileOptions, total=False):
    pass


class SetOptions(ColumnOptions, total=False):
    detail: Detail


def spelt_out(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords as the API's fields, where `loss="huber"` or `bounds=(0, None)` was written for short."""
    fields = dict(keywords)
    for name in ("loss", "penalty"):
        if isinstance(fields.get(name), str):
            fields[name] = {"kind": fields[name]}
    if isinstance(bounds := fields.get("bounds"), tuple | list | np.ndarray):
        if len(bounds) != 2:
            raise InvalidInput("invalid_option", "Give bounds as (lower, upper), with None for an open side.")
        lower, upper = as_cells(bounds, "bounds")
        fields["bounds"] = {
            "lower": None if lower == -math.inf else lower,
            "upper": None if upper == math.inf else upper,
        }
    if fields.get("adapt") is False:  # a server that predates the field would refuse it
        del fields["adapt"]
    return fields


def alpha_list(alpha: float | Values | None, alphas: float | Values | None = None) -> list[Any]:
    """The miscoverage levels, given as one or several under either name."""
    if alpha is not None and alphas is not None:
        raise InvalidInput("invalid_option", "Give either alpha or alphas, not both.")
    given = alphas if alpha is None else alpha
    return [0.1] if given is None else _one_or_more(given, "alphas")


def distribution_fields(
    levels: float | Values | None, thresholds: float | Values | None, bounds: AnyBounds
) -> dict[str, Any]:
    """Those fields of a `distribution` request that were given."""
    listed = {"levels": levels, "thresholds": thresholds}
    fields = {name: _one_or_more(values, name) for name, values in listed.items() if values is not None}
    return fields if bounds is None else fields | spelt_out({"bounds": bounds})


def _one_or_more(values: float | Values, name: str) -> list[Any]:
    return as_cells([values] if np.isscalar(values) else values, name)
