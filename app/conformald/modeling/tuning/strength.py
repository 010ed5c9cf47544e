"""The strength of any penalty under any loss, by cross-validation around a guess."""

import math

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.interrupt import checkpoint
from conformald.modeling.objectives import build_penalty, l1_share
from conformald.modeling.tuning.pilot import Pilot
from conformald.modeling.tuning.sample import Sample
from conformald.modeling.tuning.shrinkage import believed_factor, log_posterior
from conformald.optim import Absolute, Loss, Objective, Quantile, Solution, Squared, solve
from conformald.schemas.description import ResolvedPenalty

_LOG_FACTORS = np.log(10) * np.arange(1.5, -2.6, -0.5)  # strongest first, for warm starts
_FEWEST_ROWS = 4  # below this, the guess stands
_HOPELESS = 8.0  # stop at a strength whose log posterior is this far below the best
_RELATIVE_GAP = 1e-6
# A guess at the best strength of a norm, as a share of the strength that would just fit no noise.
_NORM_SHARE = 0.4
# A weaker ridge than this share of the design's sum of squares is lost in rounding.
_LEAST_RIDGE = 1e-11
# An unseen category adds 1/strength to a query's leverage. This keeps the expected sum under a third.
_RIDGE_PER_UNSEEN = 3.0


def tune_strength(
    sample: Sample, pilot: Pilot, loss: Loss, shape: ResolvedPenalty, n_rows: int, seed: int
) -> ResolvedPenalty:
    """The penalty `shape`, with the strength that suits a fit on `n_rows` rows."""
    ladder = _Ladder(sample, pilot, loss, shape, seed)
    settled = isinstance(loss, Squared) and ladder.share == 0
    if settled or not sample.has_spread or len(sample.target) < _FEWEST_ROWS or sample.encoding.width == 0:
        return ladder.penalty(1.0, n_rows)
    return ladder.penalty(_cross_validate(sample, pilot, loss, ladder), n_rows)


class _Ladder:
    """Multiples of a guess at the strength, which has the right units and grows rightly with the rows.

    A ridge is set against the loss's curvature, and suits any number of rows. A norm is set against
    the noise in Xᵀφ′(r), which grows as the root of their number.
    """

    def __init__(self, sample: Sample, pilot: Pilot, loss: Loss, shape: ResolvedPenalty, seed: int) -> None:
        self._sample = sample
        self._pilot = pilot
        self._shape = shape
        self.share = l1_share(shape.kind, shape.l1_ratio)
        self.slope = typical_slope(loss, pilot.noise)
        self._noise_norm = _noise_norm(sample, shape, seed) if self.share else 0.0

    def penalty(self, factor: float, n_rows: int) -> ResolvedPenalty:
        sample = self._sample
        if self.share == 0:
            least = _RIDGE_PER_UNSEEN * sample.novelty + _LEAST_RIDGE * n_rows * sample.variance
            ridge = factor * self._pilot.strength + least
            return self._shape.model_copy(update={"strength": ridge * self.slope / self._pilot.noise})
        strength = factor * _NORM_SHARE * self.slope * self._noise_norm * math.sqrt(n_rows)
        if self.share == 1:
            return self._shape.model_copy(update={"strength": strength})
        # ‖β‖² has one more of the target's units than ‖β‖₁, so the ratio applies to a target of unit spread.
        l1, l2 = strength * self.share, strength * (1 - self.share) / sample.spread
        return self._shape.model_copy(update={"strength": l1 + l2, "l1_ratio": l1 / (l1 + l2)})


def typical_slope(loss: Loss, noise: float) -> float:
    """The harmonic mean of |φ′| at ±noise, which one steep side cannot blow up."""
    with np.errstate(over="ignore"):
        slopes = np.abs(loss.slope(np.array([-noise, noise])))
    return float(2 / np.sum(1 / np.maximum(slopes, 1e-250)))


def _noise_norm(sample: Sample, shape: ResolvedPenalty, seed: int) -> float:
    """The dual norm of Xᵀξ/√rows for standard normal ξ, on average."""
    typical = math.sqrt(sample.variance / max(sample.encoding.width, 1))
    if sample.freedom == 0 or sample.encoding.width == 0:
        return typical
    penalty = build_penalty(shape, sample.encoding)
    noise = np.random.default_rng(seed).standard_normal((8, len(sample.target)))
    norm = float(np.mean([penalty.dual_norm(pull) for pull in noise @ sample.design]))
    return norm / math.sqrt(sample.freedom) if 1e-9 * typical < norm < math.inf else typical


def _folds(n_rows: int) -> list[tuple[Ints, Ints]]:
    """Rows to fit and rows to validate. The more rows, the fewer folds it takes."""
    count = min(n_rows, 5) if n_rows < 150 else 3
    fold = np.arange(n_rows) % count
    used = range(count if n_rows < 1_000 else 1)
    return [(np.flatnonzero(fold != index), np.flatnonzero(fold == index)) for index in used]


def _cross_validate(sample: Sample, pilot: Pilot, loss: Loss, ladder: _Ladder) -> float:
    # Short sets come from small absolute errors, but a quantile is meant to be off centre.
    judge = loss if isinstance(loss, Quantile) else Absolute()
    folds = _folds(len(sample.target))
    fits: list[Solution | None] = [None] * len(folds)
    errors: list[float] = []
    for log_factor in _LOG_FACTORS:
        residuals: list[Floats] = []
        for index, (fitted, validated) in enumerate(folds):
            checkpoint()
            penalty = build_penalty(ladder.penalty(math.exp(log_factor), len(fitted)), sample.encoding)
            fits[index] = fit = solve(
                sample.design[fitted],
                sample.deviations[fitted],
                Objective(loss, penalty, sample.fit_intercept),
                start=fits[index],
                tolerance=_RELATIVE_GAP * len(fitted) * ladder.slope * pilot.noise,
            )
            residuals.append(
                sample.deviations[validated] - sample.design[validated] @ fit.coef - fit.intercept
            )
        pooled = np.concatenate(residuals)
        errors.append(float(judge.value(pooled).mean()) + _RELATIVE_GAP * pilot.noise)
        belief = log_posterior(_LOG_FACTORS[: len(errors)], np.array(errors), len(pooled))
        if belief[-1] < belief.max() - _HOPELESS:
            break
    return believed_factor(_LOG_FACTORS[: len(errors)], belief)
