"""Fill in whatever the settings leave open."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from pydantic import ValidationError
from scipy.special import ndtri

from conformald.arrays import Ints
from conformald.errors import InvalidInput
from conformald.modeling.features.linear import Encoding
from conformald.modeling.objectives import build_loss, l1_share
from conformald.modeling.tuning.pilot import Pilot, run_pilot
from conformald.modeling.tuning.sample import Sample
from conformald.modeling.tuning.strength import tune_strength, typical_slope
from conformald.schemas.description import ResolvedLoss, ResolvedPenalty
from conformald.schemas.model_settings import (
    LOSS_PARAMETERS,
    PENALTY_PARAMETERS,
    LossSettings,
    ModelSettings,
    PenaltySettings,
)

# Multiples of the noise at which each loss keeps 95% of least squares' efficiency on normal errors.
_HUBER_BEND = 1.345
_LOGCOSH_BEND = 1.2
_LINEX_RATE = 0.5  # per standard deviation of the target
_CLEARLY_SKEWED = 0.5
_SLOPE_FALSE_DISCOVERIES = 0.1


def _lacks_scale(loss: LossSettings) -> bool:
    return loss.kind in ("logcosh", "linex", "huber") and loss.gamma is None and loss.delta is None


def is_tuned(settings: ModelSettings) -> bool:
    """Whether any parameter is left to the data."""
    return settings.penalty.strength is None or _lacks_scale(settings.loss)


def needs_spread(settings: ModelSettings) -> bool:
    """Whether a parameter that is left to the data has the target's units."""
    penalty = settings.penalty
    unitless = settings.loss.kind == "squared" and l1_share(penalty.kind, penalty.l1_ratio) == 0
    return is_tuned(settings) and not unitless


def is_resolved(loss: ResolvedLoss, penalty: ResolvedPenalty, features: Ints) -> bool:
    """Whether `resolve` could have given these: valid settings, with every parameter of their kinds."""
    try:
        LossSettings.model_validate(loss.model_dump())
        PenaltySettings.model_validate(penalty.model_dump() | {"weights": penalty.weights or None})
    except ValidationError:
        return False
    grouped = [index for group in penalty.groups or () for index in group]
    return (
        all(getattr(loss, name) is not None for name, kinds in LOSS_PARAMETERS.items() if loss.kind in kinds)
        and all(
            getattr(penalty, n) is not None
            for n, kinds in PENALTY_PARAMETERS.items()
            if penalty.kind in kinds
        )
        and (penalty.groups is None or sorted(grouped) == sorted(features.tolist()))
        and (penalty.weights is None or len(penalty.weights) == len(features))
    )


def resolve(settings: ModelSettings, sample: Sample, n_rows: int) -> tuple[ResolvedLoss, ResolvedPenalty]:
    """The loss and penalty for a fit on `n_rows` rows, chosen from `sample` alone."""
    penalty = _penalty_shape(settings.penalty, sample.encoding)
    pilot = cache(partial(run_pilot, sample))
    resolved_loss = _resolve_loss(settings, sample.spread, pilot)
    if settings.penalty.strength is None:
        penalty = tune_strength(sample, pilot(), build_loss(resolved_loss), penalty, n_rows, settings.seed)
    return resolved_loss, penalty


def resolve_for_unit_noise(settings: ModelSettings) -> tuple[ResolvedLoss, ResolvedPenalty]:
    """For a learnt basis, whose columns are scaled for a ridge of 1 and whose noise is about 1."""
    loss = _resolve_loss(settings, 1.0, lambda: Pilot(strength=1.0, noise=1.0, skewness=0.0))
    strength = settings.penalty.strength or typical_slope(build_loss(loss), 1.0)
    return loss, ResolvedPenalty(
        kind="ridge", strength=strength, l1_ratio=None, groups=None, weights=None, l2=None
    )


def _resolve_loss(settings: ModelSettings, spread: float, pilot: Callable[[], Pilot]) -> ResolvedLoss:
    loss = settings.loss
    gamma, delta, q, tau = loss.gamma, loss.delta, loss.q, loss.tau
    match loss.kind:
        case "huber":
            delta = delta or _HUBER_BEND * pilot().noise
        case "logcosh":
            gamma = gamma or _LOGCOSH_BEND * pilot().noise
        case "linex":
            # The exponential side faces away from a long tail, which would otherwise rule the fit.
            gamma = gamma or (-1 if pilot().skewness > _CLEARLY_SKEWED else 1) * _LINEX_RATE / spread
        case "power":
            q = q or 1.5
        case "quantile":
            tau = tau or 0.5
    resolved = ResolvedLoss(kind=loss.kind, gamma=gamma, delta=delta, q=q, tau=tau)
    if settings.score == "gradient" and not build_loss(resolved).has_gradient_score:
        raise InvalidInput(
            "degenerate_score",
            f"`score: gradient` ranks rows by |φ′(r)|, but this {loss.kind} loss has the same slope "
            "for small and large residuals, so the ranks would be ties. Use `score: residual`.",
        )
    return resolved


def _penalty_shape(penalty: PenaltySettings, encoding: Encoding) -> ResolvedPenalty:
    """The penalty with its defaults, and a strength of 1 if that is still open."""
    l1_ratio = 0.5 if penalty.l1_ratio is None else penalty.l1_ratio
    return ResolvedPenalty(
        kind=penalty.kind,
        strength=penalty.strength or 1.0,
        l1_ratio=l1_ratio if penalty.kind == "elastic_net" else None,
        groups=_partition(penalty.groups or [], encoding) if penalty.kind == "group_lasso" else None,
        weights=_slope_weights(penalty.weights, len(encoding.features)) if penalty.kind == "slope" else None,
        l2=(penalty.l2 or 0.0) if penalty.kind in PENALTY_PARAMETERS["l2"] else None,
    )


def _partition(groups: list[list[int]], encoding: Encoding) -> list[list[int]]:
    features: list[int] = encoding.features.tolist()
    grouped = {index for group in groups for index in group}
    if strangers := grouped.difference(features):
        raise InvalidInput(
            "invalid_groups",
            f"`penalty.groups` has column {min(strangers)}, which is not a feature of this model. Indices "
            f"count the dataset's {len(encoding.columns)} columns from 0, without the target.",
        )
    return groups + [[index] for index in features if index not in grouped]


def _slope_weights(weights: list[float] | None, n_features: int) -> list[float]:
    if weights is None:
        quantiles = -ndtri(_SLOPE_FALSE_DISCOVERIES * np.arange(1, n_features + 1) / (2 * max(n_features, 1)))
        return [float(quantile / quantiles[0]) for quantile in quantiles]
    if len(weights) != n_features:
        raise InvalidInput(
            "invalid_weights",
            f"`penalty.weights` has {len(weights)} entries but the model has {n_features} features. "
            "Give one for each feature, or omit them.",
        )
    return weights
