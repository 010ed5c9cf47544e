"""From a duality gap to bounds on the residuals of every exact solution."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.proof.corners import corner_radii
from conformald.conformal.proof.curvature import Curvature
from conformald.conformal.proof.training import Training
from conformald.optim import Loss
from conformald.optim.problem import Pair

_LOCAL_WORK = 2e9  # multiplications that one stretch may spend on a factorisation of its own


class Box(NamedTuple):
    """Bounds on the exact residuals, the query's last."""

    low: Floats
    high: Floats
    # If finite, |Δμ| ≤ query_root·√(2G) at every gap G up to the box's own, and the last entries are unused.
    query_root: float = math.inf
    trusted: Curvature | None = None  # one of the model's own, whose trusted ranges hold the box


class Encloser:
    """Boxes for one query. Without `proven`, residuals are taken at face value."""

    def __init__(self, training: Training, query: Floats, proven: bool) -> None:
        self._training, self._query, self.proven = training, query, proven
        self._loss, self._l2 = training.objective.loss, training.objective.penalty.l2
        self._roots: dict[int, float] = {}

    @cached_property
    def leverage(self) -> float:
        return self._training.query_leverage(self._query)

    @cached_property
    def squared_roots(self) -> Floats:
        """Under the squared loss |Δr_i| ≤ √(2G)·root_i; with its own row added the query's h is h/(1 + h)."""
        return np.append(self._training.squared_roots, math.sqrt(1 - 1 / (1 + self.leverage) + 1e-15))

    def box(self, first: Floats, second: Floats, gap: float, noise: float, pairs: Sequence[Pair] = ()) -> Box:
        """Around any pair with residuals between `first` and `second` and a gap of at most `gap`.

        If that pair is known to lie on the line through `pairs`, their duals can sharpen the box.
        """
        distance = math.sqrt(2 * gap)
        if (
            self.proven
            and not self._loss.quadratic
            and (cached := self._cached(first, second, distance, 0, noise))
        ):
            return cached
        low, high = np.minimum(first, second), np.maximum(first, second)
        if not self.proven:
            return Box(low, high, 0.0)
        if self._loss.quadratic:
            widths = self.squared_roots * distance + noise
            return Box(low - widths, high + widths, float(self.squared_roots[-1]))
        known = Box(*self._loss.reach(low - noise, high + noise, gap))
        if self._l2 > 0:
            known = _intersect(known, self._from_ridge(low - noise, high + noise, distance))
            if pairs and self._loss.rough and self._ridge_is_weak(distance):
                radii = corner_radii(self._training, self._query, pairs, gap)
                if radii is not None:
                    known = _intersect(known, Box(low - radii - noise, high + radii + noise))
        local = self._local(low, high, distance, 0.0, noise, known)
        return known if local is None else _intersect(local, known)

    def at(self, pair: Pair) -> Box:
        return self.box(pair.residuals, pair.residuals, pair.gap, pair.noise, (pair,))

    def tilted(self, residuals: Floats, gap: float, tilt: float, noise: float) -> Box | None:
        """Around fits whose query dual is within `tilt` of the exact one here: ‖Δ‖_H ≤ √(2G) + √h·tilt."""
        if not self.proven:
            return None
        distance = math.sqrt(2 * gap)
        return self._cached(residuals, residuals, distance, tilt, noise) or self._local(
            residuals, residuals, distance, tilt, noise, None
        )

    def _cached(
        self, first: Floats, second: Floats, distance: float, tilt: float, noise: float
    ) -> Box | None:
        for level, curvature in enumerate(self._training.curvatures):
            root = self._roots.get(level)
            if root is None:
                root = self._roots[level] = math.sqrt(curvature.leverage.of(self._query))
            if not root < math.inf:
                return None
            if widened := curvature.widen(first, second, distance + root * tilt, noise):
                return Box(*widened, root, curvature)
        return None

    def _local(
        self, low: Floats, high: Floats, distance: float, tilt: float, noise: float, known: Box | None
    ) -> Box | None:
        """Curvature over this stretch itself. Where `known` already confines a row, nothing is assumed."""
        training, design = self._training, self._training.design
        size = min(design.n_rows, design.n_columns)
        if training.leverage is None or size * size * (size if design.wide else design.n_rows) > _LOCAL_WORK:
            return None
        roots, root = np.sqrt(training.leverage.rows), math.sqrt(self.leverage)
        for _ in range(3):
            if tilt and not root < math.inf:
                return None
            margins = 2 * (roots * (distance + (root * tilt if tilt else 0.0)) + noise)
            trust_low, trust_high = low[:-1] - margins, high[:-1] + margins
            if known is not None:
                trust_low, trust_high = (
                    np.fmax(trust_low, known.low[:-1]),
                    np.fmin(trust_high, known.high[:-1]),
                )
            curvature = Curvature.over(training.problem, trust_low, trust_high, training.drift)
            if curvature is None:
                return None
            if known is not None:
                curvature.trust_low[trust_low <= known.low[:-1]] = -np.inf
                curvature.trust_high[trust_high >= known.high[:-1]] = np.inf
            roots, root = curvature.roots, math.sqrt(curvature.leverage.of(self._query))
            if widened := curvature.widen(low, high, distance + (root * tilt if tilt else 0.0), noise):
                return Box(*widened, root if root < math.inf else math.inf)
        return None

    @cached_property
    def _distances(self) -> Floats:
        return np.append(self._training.distances, self._training.distances_of(self._query[None]))

    def _ridge_is_weak(self, distance: float) -> bool:
        """Whether a small gap still leaves radii that would show in the slack."""
        typical = self._training.typical_residual
        radius = float(self._distances.mean()) * distance / math.sqrt(self._l2)
        small = distance**2 < 1e-3 * max(typical, float(np.abs(self._training.fit.residuals).mean()))
        return radius > 1e-5 * typical and small

    def _from_ridge(self, low: Floats, high: Floats, distance: float) -> Box:
        """‖Δβ‖ ≤ √(2G/l2) bounds each residual up to a common shift, and Σφ′(r̂_i) = 0 bounds the shift."""
        radii = self._distances * (distance / math.sqrt(self._l2))
        low, high = low - radii, high + radii
        if not self._training.objective.fit_intercept:
            return Box(low, high)
        first = float(radii.mean()) + 1e-3 * self._training.resolution
        return Box(low - _shift_bound(self._loss, high, -first), high + _shift_bound(self._loss, low, first))


def _shift_bound(loss: Loss, residuals: Floats, shift: float) -> float:
    """The size of a shift, of the sign given, past which the slopes cannot sum to zero."""
    for _ in range(100):
        slopes = loss.slope(residuals + shift)
        total = float(slopes.sum()) * math.copysign(1.0, shift)
        if total > 0 and (total == math.inf or total > 1e-13 * float(np.abs(slopes).sum())):
            return abs(shift)
        shift *= 2
    return math.inf


def _intersect(box: Box, other: Box) -> Box:
    return Box(np.fmax(box.low, other.low), np.fmin(box.high, other.high), box.query_root)
