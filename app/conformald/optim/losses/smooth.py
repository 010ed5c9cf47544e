"""Losses with a continuous slope and bounded curvature on bounded sets."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from conformald.arrays import Floats
from conformald.optim.compiled import compiled
from conformald.optim.losses.base import Loss

_LARGEST_EXPONENT = 700.0
_SLOPE_ROUNDING = 1e-15


class _Smooth(Loss):
    """φ″ is finite and has no dip, so on an interval it is least at an end."""

    has_gradient_score = True

    @property
    def rough(self) -> bool:
        return False

    def least_curvature(self, low: Floats, high: Floats) -> Floats:
        return np.minimum(self.curvature(low), self.curvature(high))


@dataclass(frozen=True)
class Squared(_Smooth):
    """r²/2."""

    quadratic = strictly_convex = symmetric = True

    @property
    def slope_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def value(self, residuals: Floats) -> Floats:
        return 0.5 * residuals**2

    def slope(self, residuals: Floats) -> Floats:
        return residuals

    def inverse_slope(self, dual: Floats) -> Floats:
        return dual

    def curvature(self, residuals: Floats) -> Floats:
        return np.ones_like(residuals)

    def fenchel_young(self, residuals: Floats, dual: Floats) -> Floats:
        return 0.5 * (residuals - dual) ** 2

    def reach(self, low: Floats, high: Floats, gap: float) -> tuple[Floats, Floats]:
        radius = math.sqrt(2 * gap)
        return low - radius, high + radius

    def step(self, residuals: Floats, gap: float) -> Floats:
        return np.full_like(residuals, math.sqrt(2 * gap))


class _BoundedCurvature(_Smooth):
    """An even loss with φ″ ≤ ν = φ″(0), so that (φ′(r) − g)² ≤ 2ν·FY(r, g) and FY(r + d, φ′(r)) ≤ νd²/2."""

    symmetric = True

    def reach(self, low: Floats, high: Floats, gap: float) -> tuple[Floats, Floats]:
        radius = math.sqrt(2 * self.curvature_at_zero * gap) + _SLOPE_ROUNDING * self.slope_range[1]
        return self.inverse_slope(self.slope(low) - radius), self.inverse_slope(self.slope(high) + radius)

    def step(self, residuals: Floats, gap: float) -> Floats:
        lowest, highest = self.slope_range
        return np.full_like(
            residuals, max(math.sqrt(2 * gap / self.curvature_at_zero), gap / (highest - lowest))
        )


@dataclass(frozen=True)
class LogCosh(_BoundedCurvature):
    """γ·log cosh(r/γ)."""

    gamma: float
    strictly_convex = True

    @property
    def slope_range(self) -> tuple[float, float]:
        return -1.0, 1.0

    def value(self, residuals: Floats) -> Floats:
        size = np.abs(residuals) / self.gamma
        near = np.log1p(2 * np.sinh(np.minimum(size, 1.0) / 2) ** 2)
        far = size + np.log1p(np.exp(-2 * size)) - math.log(2)
        return self.gamma * np.where(size < 1, near, far)

    def slope(self, residuals: Floats) -> Floats:
        return np.tanh(residuals * (1 / self.gamma))

    def inverse_slope(self, dual: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return self.gamma * np.arctanh(np.clip(dual, -1.0, 1.0))

    def curvature(self, residuals: Floats) -> Floats:
        decay = np.exp(np.abs(residuals) * (-2 / self.gamma))
        curvature: Floats = (4 / self.gamma) * decay / (1 + decay) ** 2
        return curvature

    def room(self, dual: Floats) -> Floats:
        return 1 - dual * dual

    def fenchel_young(self, residuals: Floats, dual: Floats) -> Floats:
        return _logcosh_fenchel_young(residuals, self.slope(residuals), dual, float(self.gamma))


@compiled
def _logcosh_fenchel_young(residuals: Floats, slope: Floats, dual: Floats, gamma: float) -> Floats:
    terms = np.empty(dual.size)
    for i in range(dual.size):
        miss = abs(dual[i] - slope[i])
        # Between the slope and the dual, γφ″ = 1 − g² stays above this; no logarithm is needed.
        flatness = 1 - slope[i] * slope[i] - 2 * miss
        terms[i] = 0.5 * gamma * miss * miss / flatness if flatness > 3000 * miss else -1.0
    for i in range(dual.size):
        if terms[i] < 0:
            # γ times the relative entropy of the coins (1 ± g)/2 and (1 ± tanh(r/γ))/2.
            scaled = 2 * residuals[i] / gamma
            entropy = math.log1p(math.exp(-abs(scaled)))
            for sign in (1.0, -1.0):
                chance = (1 + sign * dual[i]) / 2
                if chance != 0:
                    entropy += chance * (math.log(chance) + max(-sign * scaled, 0.0))
            terms[i] = gamma * abs(entropy)
    return terms


@dataclass(frozen=True)
class Huber(_BoundedCurvature):
    """r²/2 up to δ, then δ(|r| − δ/2)."""

    delta: float

    @property
    def slope_range(self) -> tuple[float, float]:
        return -self.delta, self.delta

    def value(self, residuals: Floats) -> Floats:
        slope = self.slope(residuals)
        return slope * (residuals - slope / 2)

    def slope(self, residuals: Floats) -> Floats:
        return np.minimum(np.maximum(residuals, -self.delta), self.delta)

    def inverse_slope(self, dual: Floats) -> Floats:
        return np.where(np.abs(dual) < self.delta, dual, np.copysign(np.inf, dual))

    def curvature(self, residuals: Floats) -> Floats:
        return (np.abs(residuals) < self.delta).astype(np.float64)

    def room(self, dual: Floats) -> Floats:
        return self.curvature(dual)

    def fenchel_young(self, residuals: Floats, dual: Floats) -> Floats:
        slope = self.slope(residuals)
        miss = slope - dual
        return miss * (0.5 * miss + (residuals - slope))


def _above_tangent(points: Floats) -> Floats:
    """exp(t) − 1 − t, by its series where the difference would cancel."""
    with np.errstate(over="ignore"):
        series = points * points * (0.5 + points * (1 / 6 + points / 24))
        return np.where(np.abs(points) < 1e-4, series, np.expm1(points) - points)


@dataclass(frozen=True)
class Linex(_Smooth):
    """exp(γr) − γr − 1."""

    gamma: float
    strictly_convex = True

    @property
    def slope_range(self) -> tuple[float, float]:
        return (-self.gamma, math.inf) if self.gamma > 0 else (-math.inf, -self.gamma)

    def value(self, residuals: Floats) -> Floats:
        return _above_tangent(self.gamma * residuals)

    def slope(self, residuals: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self.gamma * np.expm1(self.gamma * residuals)

    def inverse_slope(self, dual: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(dual / self.gamma, -1.0)) / self.gamma

    def curvature(self, residuals: Floats) -> Floats:
        return self.gamma * self.gamma * np.exp(np.minimum(self.gamma * residuals, _LARGEST_EXPONENT / 2))

    def room(self, dual: Floats) -> Floats:
        return 1 + dual / self.gamma

    def fenchel_young(self, residuals: Floats, dual: Floats) -> Floats:
        ratio = dual / self.gamma
        scaled = self.gamma * residuals
        with np.errstate(all="ignore"):
            miss = scaled - np.log1p(ratio)
            terms: Floats = (1 + ratio) * _above_tangent(miss)
            at_edge = ratio <= -1
            if at_edge.any():
                terms[at_edge] = np.exp(scaled[at_edge])
        return terms

    def _relative_radius(self, residuals: Floats, gap: float) -> Floats:
        """√(2·gap / exp(γr))."""
        exponent = np.clip(-0.5 * self.gamma * residuals, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        with np.errstate(over="ignore"):
            return math.sqrt(2 * gap) * np.exp(exponent)

    def reach(self, low: Floats, high: Floats, gap: float) -> tuple[Floats, Floats]:
        """With d = γ(s − r), FY ≥ exp(γr)·d²/2 if d > 0, and FY ≥ exp(γr)·(1 − exp d)²/2 if d < 0."""
        steep, flat = (high, low) if self.gamma > 0 else (low, high)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            # Far on the flat side the bound from r = 0 is the better one, and it holds there too.
            from_zero = math.sqrt(2 * gap) + np.maximum(self.gamma * steep, 0)
            steep = np.fmin(self.gamma * steep + self._relative_radius(steep, gap), from_zero) / self.gamma
            flat = flat + np.log1p(-np.minimum(self._relative_radius(flat, gap), 1.0)) / self.gamma
        return (flat, steep) if self.gamma > 0 else (steep, flat)

    def step(self, residuals: Floats, gap: float) -> Floats:
        """From exp(d) − 1 − d ≤ (exp|d| − 1)²/2."""
        return np.log1p(self._relative_radius(residuals, gap)) / abs(self.gamma)

    def centre(self, target: Floats) -> float:
        return (float(logsumexp(self.gamma * target)) - math.log(target.size)) / self.gamma
