"""What solvers and certificates need to know about a loss φ. Every method works elementwise."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from conformald.arrays import Floats


class Loss(ABC):
    """A convex φ with its only minimum φ(0) = 0. Write FY(r, g) = φ(r) + φ*(g) − r·g.

    Every default claims nothing. What has no such default is abstract.
    """

    quadratic = False  # φ is r²/2, so that the gap along a straight line is known exactly
    strictly_convex = False
    symmetric = False
    has_gradient_score = False  # |φ′(r)| takes enough values to rank rows

    @property
    @abstractmethod
    def rough(self) -> bool:
        """Whether φ″ is unbounded near a point. Solvers then work on `envelope`."""

    @property
    @abstractmethod
    def slope_range(self) -> tuple[float, float]:
        """The ends of the domain of φ*, in which a dual must lie."""

    @abstractmethod
    def value(self, residuals: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, residuals: Floats) -> Floats:
        """φ′, and 0 at a kink."""

    @abstractmethod
    def inverse_slope(self, dual: Floats) -> Floats:
        """The r with φ′(r) = g, and ±∞ at and past the ends of `slope_range`."""

    @abstractmethod
    def curvature(self, residuals: Floats) -> Floats:
        """φ″."""

    @cached_property
    def curvature_at_zero(self) -> float:
        return float(self.curvature(np.zeros(1))[0])

    def least_curvature(self, low: Floats, high: Floats) -> Floats:
        """A lower bound of φ″ on [low, high]."""
        return np.zeros_like(low)

    def room(self, dual: Floats) -> Floats | None:
        """How cheaply each dual can be moved, up to a common factor. None if all alike."""
        return None

    def kink_margin(self, dual: Floats) -> Floats:
        """An m with FY(r, g) ≥ m·|r| for every r, concave in g. It is 0 unless φ has a kink at 0."""
        return np.zeros_like(dual)

    @abstractmethod
    def fenchel_young(self, residuals: Floats, dual: Floats) -> Floats:
        """FY(r, g) for g in `slope_range`, without cancellation. It may err upwards, by 0.1% at most."""

    @abstractmethod
    def reach(self, low: Floats, high: Floats, gap: float) -> tuple[Floats, Floats]:
        """Bounds on every s for which FY(r, g) ≤ gap with some r in [low, high] and g in ∂φ(s)."""

    @abstractmethod
    def step(self, residuals: Floats, gap: float) -> Floats:
        """A distance d with FY(r ± d, g) ≤ gap for g in ∂φ(r): half the width of a grid cell."""

    def envelope(self, points: Floats, stiffness: float) -> tuple[Floats, Floats]:
        """First and second derivative of min_r φ(r) + stiffness·(r − point)²/2. For rough losses."""
        raise NotImplementedError

    def centre(self, target: Floats) -> float:
        """A constant prediction from which a solver can start."""
        return float(np.median(target))
