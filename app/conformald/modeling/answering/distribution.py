"""Quantiles and probabilities, from one-sided sets and p-values."""

import math
from decimal import Decimal
from typing import Any, get_args

import numpy as np

from conformald.conformal import CertifiedSet
from conformald.modeling.answering.predicting import Predictor, p_value_bounds
from conformald.modeling.answering.queries import QueriesOfFit
from conformald.modeling.documents import or_null
from conformald.modeling.limits import ModelLimits
from conformald.notices import Notice
from conformald.schemas.distribution import DistributionRequest, QuantileLimits, ThresholdProbability
from conformald.schemas.kinds import Encloses, Side
from conformald.schemas.questions import SetRequest


def distribution(
    part: QueriesOfFit, request: DistributionRequest, limits: ModelLimits
) -> tuple[dict[str, Any], list[Notice]]:
    """The fields of a `Distribution` for the one row of `part`. The levels of each side share a path."""

    def predictor(side: Side) -> Predictor:
        return Predictor(part.fitted.problem, SetRequest(side=side, bounds=request.bounds), limits)

    levels, (least, most) = request.levels, predictor("both").bounds
    # In decimal, as ranks are: 1 − 0.9 must be 0.1.
    rest = [min(float(1 - Decimal(repr(level))), math.nextafter(1, 0)) for level in levels]
    above = predictor("lower").one_row(part, 0, levels) if levels else []
    below = predictor("upper").one_row(part, 0, rest) if levels else []
    quantiles = [
        QuantileLimits(
            level=level,
            lower=or_null(low.intervals[0].lower if low.intervals else most),
            upper=or_null(high.intervals[-1].upper if high.intervals else least),
            encloses=max(low.encloses, high.encloses, key=get_args(Encloses).index),
        )
        for level, low, high in zip(levels, above, below, strict=True)
    ]
    fields = {
        "prediction": part.predictions.item(),
        "quantiles": quantiles,
        "probabilities": _probabilities(part, request.thresholds, max(least, part.scale.map.floor), most),
    }
    return fields, _notices([*above, *below], int(part.fitted.problem.group_sizes[part.groups[0]]))


def _probabilities(
    part: QueriesOfFit, thresholds: list[float], least: float, most: float
) -> list[ThresholdProbability]:
    """Of n + 1 rows, the share whose residual is below the query's, and the share that is not above it."""
    values = np.array(thresholds)
    lower, upper = (values >= most).astype(float), (values >= most).astype(float)
    possible = (least <= values) & (part.scale.map.floor < values) & (values < most)
    if candidates := values[possible].tolist():
        lower[possible] = 1 - p_value_bounds(part, candidates, "upper")[:, 1]
        upper[possible] = p_value_bounds(part, candidates, "lower")[:, 1]
    return [
        ThresholdProbability(threshold=threshold, lower=low, upper=high)
        for threshold, low, high in zip(thresholds, lower.tolist(), upper.tolist(), strict=True)
    ]


def _notices(sets: list[CertifiedSet], n_ranked: int) -> list[Notice]:
    by_code = {notice.code: notice for found in sets for notice in found.notices}
    if "alpha_too_small" in by_code:
        by_code["alpha_too_small"] = Notice(
            "alpha_too_small",
            f"With {n_ranked:,} rows to rank this one among, a level within 1/{n_ranked + 1:,} of 0 or 1 has "
            "no limit on its outer side. Use a level nearer the middle, or add rows.",
        )
    return list(by_code.values())
