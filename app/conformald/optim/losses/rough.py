"""Losses with a kink, and powers of |r|, which have one in the limit."""

import math
from dataclasses import dataclass

import numpy as np

from conformald.arrays import Floats
from conformald.optim.losses.base import Loss
from conformald.optim.rounding import UNDERFLOW

_ENVELOPE_STEPS = 60


class _Pinball(Loss):
    """Two straight lines that meet at 0, with the slopes of `slope_range`."""

    @property
    def rough(self) -> bool:
        return True

    def value(self, residuals: Floats) -> Floats:
        return self.slope(residuals) * residuals

    def slope(self, residuals: Floats) -> Floats:
        lowest, highest = self.slope_range
        return np.where(residuals > 0, highest, np.where(residuals < 0, lowest, 0.0))

    def inverse_slope(self, dual: Floats) -> Floats:
        return np.where(self.room(dual) > 0, 0.0, np.copysign(np.inf, dual))

    def curvature(self, residuals: Floats) -> Floats:
        return np.zeros_like(residuals)

    def room(self, dual: Floats) -> Floats:
        lowest, highest = self.slope_range
        return np.minimum(dual - lowest, highest - dual)

    def kink_margin(self, dual: Floats) -> Floats:
        return self.room(dual)

    def fenchel_young(self, residuals: Floats, dual: Floats) -> Floats:
        return (self.slope(residuals) - dual) * residuals

    def reach(self, low: Floats, high: Floats, gap: float) -> tuple[Floats, Floats]:
        return np.full_like(low, -np.inf), np.full_like(high, np.inf)

    def step(self, residuals: Floats, gap: float) -> Floats:
        lowest, highest = self.slope_range
        return np.full_like(residuals, gap / (highest - lowest))

    def envelope(self, points: Floats, stiffness: float) -> tuple[Floats, Floats]:
        lowest, highest = self.slope_range
        pull = stiffness * points
        slope = np.minimum(np.maximum(pull, lowest), highest)
        return slope, stiffness * (slope == pull)

    def centre(self, target: Floats) -> float:
        lowest, highest = self.slope_range
        return float(np.quantile(target, highest / (highest - lowest)))


@dataclass(frozen=True)
class Absolute(_Pinball):
    """|r|."""

    @property
    def slope_range(self) -> tuple[float, float]:
        return -1.0, 1.0


@dataclass(frozen=True)
class Quantile(_Pinball):
    """max(τr, (τ − 1)r)."""

    tau: float

    @property
    def slope_range(self) -> tuple[float, float]:
        return self.tau - 1, self.tau


@dataclass(frozen=True)
class Power(Loss):
    """|r|^q for 1 < q ≤ 4."""

    q: float
    strictly_convex = symmetric = has_gradient_score = True

    @property
    def slope_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def rough(self) -> bool:
        return self.q < 2

    def value(self, residuals: Floats) -> Floats:
        return np.abs(residuals) ** self.q

    def slope(self, residuals: Floats) -> Floats:
        return np.copysign(self.q * np.abs(residuals) ** (self.q - 1), residuals)

    def inverse_slope(self, dual: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.copysign((np.abs(dual) / self.q) ** (1 / (self.q - 1)), dual)

    def curvature(self, residuals: Floats) -> Floats:
        return self.q * (self.q - 1) * np.maximum(np.abs(residuals), self._least_size) ** (self.q - 2)

    @property
    def _least_size(self) -> float:
        """Keeps φ″ finite and above 0. A smaller |r| has a loss that underflows, or else a larger φ″."""
        return 1e-100 if self.q <= 2 else math.pow(UNDERFLOW, 1 / self.q)

    def least_curvature(self, low: Floats, high: Floats) -> Floats:
        if self.q <= 2:
            return np.minimum(self.curvature(low), self.curvature(high))
        nearest = np.maximum(np.maximum(low, -high), 0)
        return np.where(nearest >= self._least_size, self.curvature(nearest), 0.0)

    def room(self, dual: Floats) -> Floats | None:
        return None if self.rough else self.curvature(self.inverse_slope(dual))

    def fenchel_young(self, residuals: Floats, dual: Floats) -> Floats:
        with np.errstate(over="ignore"):
            conjugate = (1 - 1 / self.q) * dual * self.inverse_slope(dual)
        return np.maximum(self.value(residuals) + conjugate - residuals * dual, 0)

    def _quadratic_radius(self, residuals: Floats, gap: float) -> Floats:
        """The d at which φ″(r)·d²/2 equals the gap."""
        return np.sqrt(2 * gap / self.curvature(residuals))

    def _doubled_radius(self, residuals: Floats, gap: float) -> tuple[Floats, float]:
        """The two solutions of φ″(2·max(|r|, d))·d²/2 = gap: with |r| the larger, and with d."""
        near_zero = (2 ** (3 - self.q) * gap / (self.q * (self.q - 1))) ** (1 / self.q)
        return self._quadratic_radius(2 * residuals, gap), near_zero

    def _radius(self, residuals: Floats, gap: float) -> Floats:
        if self.q <= 2:
            return np.maximum(*self._doubled_radius(residuals, gap))
        anywhere: float = (2 ** (self.q - 1) * gap) ** (1 / self.q)
        local = self._quadratic_radius(residuals / 2, gap)
        return np.where(local < np.abs(residuals) / 2, np.minimum(local, anywhere), anywhere)

    def reach(self, low: Floats, high: Floats, gap: float) -> tuple[Floats, Floats]:
        """From the least φ″ within the radius and, for q ≥ 2, FY ≥ 2^(1−q)·|s − r|^q."""
        return low - self._radius(low, gap), high + self._radius(high, gap)

    def step(self, residuals: Floats, gap: float) -> Floats:
        """For q ≤ 2, FY ≤ 2^(2−q)·d^q. Above that, from the largest φ″ within the step."""
        if self.q <= 2:
            return np.full_like(residuals, math.pow(gap * 2 ** (self.q - 2), 1 / self.q))
        return np.minimum(*self._doubled_radius(residuals, gap))

    def envelope(self, points: Floats, stiffness: float) -> tuple[Floats, Floats]:
        # The slope g solves inverse_slope(g) + g/stiffness = |point|, which is convex: Newton from above.
        size = np.maximum(np.abs(points), 1e-150)
        slope = np.minimum(stiffness * size, self.slope(size))
        for _ in range(_ENVELOPE_STEPS):
            residuals = self.inverse_slope(slope)
            curvature = 1 / (residuals / ((self.q - 1) * slope) + 1 / stiffness)
            change = (residuals + slope / stiffness - size) * curvature
            slope = slope - change
            if (change <= 1e-10 * slope).all():
                break
        return np.copysign(slope, points), curvature
