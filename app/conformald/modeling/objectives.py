"""From the resolved settings to the objective that the solvers take."""

import math
from collections.abc import Callable

from conformald.modeling.features.base import FeatureMap
from conformald.optim import (
    Absolute,
    ElasticNet,
    GroupLasso,
    Huber,
    Linex,
    LInf,
    LogCosh,
    Loss,
    Penalty,
    Power,
    Quantile,
    Slope,
    Squared,
    TotalVariation,
)
from conformald.schemas.description import ResolvedLoss, ResolvedPenalty
from conformald.schemas.kinds import LossKind

_LOSSES: dict[LossKind, Callable[..., Loss]] = {
    "squared": Squared,
    "logcosh": LogCosh,
    "linex": Linex,
    "absolute": Absolute,
    "power": lambda q: Absolute() if q == 1 else Power(q),
    "huber": Huber,
    "quantile": Quantile,
}


def build_loss(resolved: ResolvedLoss) -> Loss:
    return _LOSSES[resolved.kind](**resolved.model_dump(exclude={"kind"}, exclude_none=True))


def l1_share(kind: str, l1_ratio: float | None) -> float:
    """The share of a penalty's strength that weighs a norm; the rest weighs ‖β‖²/2."""
    if kind == "ridge":
        return 0.0
    return 1.0 if l1_ratio is None else l1_ratio


def build_penalty(resolved: ResolvedPenalty, feature_map: FeatureMap) -> Penalty:
    """No weight depends on how many columns categories bring, so a spare column changes no fit."""
    strength, l2 = resolved.strength, resolved.l2 or 0.0
    match resolved.kind:
        case "ridge" | "lasso" | "elastic_net":
            share = l1_share(resolved.kind, resolved.l1_ratio)
            return ElasticNet(strength * share, strength * (1 - share))
        case "group_lasso":
            groups, starts = resolved.groups or [], feature_map.starts.tolist()
            spans = {
                source: range(starts[feature], starts[feature + 1])
                for feature, source in enumerate(feature_map.features.tolist())
            }
            columns = tuple(tuple(place for source in group for place in spans[source]) for group in groups)
            rest = tuple((place,) for place in range(starts[-1], feature_map.width))
            return GroupLasso(
                strength, columns + rest, tuple(math.sqrt(len(g)) for g in (*groups, *rest)), l2
            )
        case "slope":
            weights = resolved.weights or []
            return Slope(strength, tuple(weights + weights[-1:] * (feature_map.width - len(weights))), l2)
        case "linf":
            return LInf(strength, l2)
        case "total_variation":
            return TotalVariation(strength, l2)
