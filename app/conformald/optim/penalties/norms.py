"""The penalties on offer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from conformald.arrays import Floats, Ints
from conformald.optim.penalties.base import Face, Penalty
from conformald.optim.penalties.taut_string import flatten


class _Norm(Penalty):
    """Ω vanishes at 0 alone, and depends only on the sizes of the coefficients."""

    @property
    def frees_constants(self) -> bool:
        return False

    def dual_norm_within(self, sizes: Floats) -> float:
        return self.dual_norm(sizes)


@dataclass(frozen=True)
class ElasticNet(_Norm):
    """strength·‖β‖₁ + l2·‖β‖²/2: ridge when the first is 0, lasso when the second is."""

    l1: float
    l2: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "strength", self.l1)

    def norm(self, coef: Floats) -> float:
        return float(np.abs(coef).sum())

    def dual_norm(self, correlations: Floats) -> float:
        return float(np.abs(correlations).max(initial=0.0))

    def shrink(self, point: Floats) -> Floats:
        return point - np.minimum(np.maximum(point, -self.l1), self.l1)

    def face(self, point: Floats, shrunk: Floats) -> Face:
        return Face((shrunk != 0).astype(np.float64), np.arange(point.size), np.zeros_like(point))

    def zero_margin(self, ball_part: Floats) -> Floats:
        return np.maximum(self.l1 - np.abs(ball_part), 0.0)


@dataclass(frozen=True)
class GroupLasso(_Norm):
    """Ω = Σ weight_G·‖β_G‖₂ over groups that partition the columns."""

    strength: float
    groups: tuple[tuple[int, ...], ...]
    weights: tuple[float, ...]
    l2: float

    @cached_property
    def _labels(self) -> Ints:
        labels = np.empty(sum(map(len, self.groups)), dtype=np.int64)
        for label, group in enumerate(self.groups):
            labels[list(group)] = label
        return labels

    @cached_property
    def _weights(self) -> Floats:
        return np.array(self.weights, dtype=np.float64)

    def _lengths(self, vector: Floats) -> Floats:
        peak = float(np.abs(vector).max(initial=0.0))
        unit = 1.0 if peak == 0 or 1e-100 < peak < 1e100 else peak  # keeps the squares in range
        return unit * np.sqrt(np.bincount(self._labels, (vector / unit) ** 2, minlength=len(self.groups)))

    def _kept_share(self, point: Floats) -> Floats:
        thresholds = self.strength * self._weights
        return (1 - thresholds / np.maximum(self._lengths(point), thresholds))[self._labels]

    def norm(self, coef: Floats) -> float:
        return float(self._weights @ self._lengths(coef))

    def dual_norm(self, correlations: Floats) -> float:
        return float((self._lengths(correlations) / self._weights).max(initial=0.0))

    def shrink(self, point: Floats) -> Floats:
        return point * self._kept_share(point)

    def face(self, point: Floats, shrunk: Floats) -> Face:
        return Face(self._kept_share(point), self._labels, shrunk)


class _SortedL1(_Norm):
    """Ω = Σ w_j·|β|_(j), with the sizes in falling order and weights that never rise."""

    def _weights(self, size: int) -> Floats:
        raise NotImplementedError

    def norm(self, coef: Floats) -> float:
        return float(self._weights(coef.size) @ np.sort(np.abs(coef))[::-1])

    def dual_norm(self, correlations: Floats) -> float:
        totals = np.cumsum(np.sort(np.abs(correlations))[::-1])
        return float((totals / np.cumsum(self._weights(totals.size))).max(initial=0.0))

    def shrink(self, point: Floats) -> Floats:
        sizes = np.abs(point)
        order = np.argsort(-sizes)
        reduced = sizes[order] - self.strength * self._weights(point.size)
        sizes[order] = np.maximum(isotonic_regression(reduced, increasing=False).x, 0)
        shrunk: Floats = np.copysign(sizes, point)
        return shrunk

    def face(self, point: Floats, shrunk: Floats) -> Face:
        clusters = np.unique(np.abs(shrunk), return_inverse=True)[1]
        # A zero among the unweighted sizes is not held there by the penalty.
        unweighted = self._weights(point.size)[-1] == 0
        free = (point == 0) & unweighted & bool(shrunk.any())
        return Face(free.astype(np.float64), clusters, np.sign(shrunk))


@dataclass(frozen=True)
class Slope(_SortedL1):
    strength: float
    weights: tuple[float, ...]
    l2: float

    @cached_property
    def _weight_array(self) -> Floats:
        return np.array(self.weights, dtype=np.float64)

    def _weights(self, size: int) -> Floats:
        return self._weight_array


@dataclass(frozen=True)
class LInf(_SortedL1):
    """Ω = ‖β‖∞."""

    strength: float
    l2: float

    def _weights(self, size: int) -> Floats:
        weights = np.zeros(size)
        weights[:1] = 1.0
        return weights


@dataclass(frozen=True)
class TotalVariation(Penalty):
    """Ω = Σ |β_{j+1} − β_j|."""

    strength: float
    l2: float

    @property
    def frees_constants(self) -> bool:
        return self.l2 == 0

    def norm(self, coef: Floats) -> float:
        return float(np.abs(np.diff(coef)).sum())

    def dual_norm(self, correlations: Floats) -> float:
        if correlations.size < 2:
            return 0.0
        return float(np.abs(np.cumsum(correlations - correlations.mean())[:-1]).max())

    def dual_norm_within(self, sizes: Floats) -> float:
        return float(sizes.sum())

    def shrink(self, point: Floats) -> Floats:
        return flatten(point, self.strength)

    def face(self, point: Floats, shrunk: Floats) -> Face:
        clusters = np.concatenate([[0], np.cumsum(np.diff(shrunk) != 0)])
        return Face(np.zeros_like(point), clusters, np.ones_like(point))
