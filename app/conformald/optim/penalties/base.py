"""What solvers and certificates need to know about a penalty Ψ(β) = strength·Ω(β) + l2·‖β‖²/2."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from conformald.arrays import Floats, Ints

_DENSE = 200  # columns, up to which a full matrix beats a sparse one


@dataclass(frozen=True, slots=True)
class Face:
    """The Jacobian J of a shrinkage: 1 along one direction in each cluster, and `across` elsewhere.

    `across` is constant within a cluster. `directions` is 0 outside the clusters, and any length.
    """

    across: Floats
    clusters: Ints
    directions: Floats

    def transform(self, function: Callable[[Floats], Floats], rows: Floats) -> Floats:
        """`rows`·f(J), for `rows` of shape (k, p)."""
        size = self.across.size
        lengths = np.sqrt(np.bincount(self.clusters, self.directions**2, minlength=size))
        units = self.directions / np.where(lengths > 0, lengths, 1.0)[self.clusters]
        if size <= _DENSE:
            along = rows @ (np.outer(units, units) * (self.clusters[:, None] == self.clusters))
        else:
            basis = csr_array((units, self.clusters, np.arange(size + 1)), shape=(size, size))
            along = (rows @ basis) @ basis.T
        result: Floats = (rows - along) * function(self.across) + along * function(np.ones(1))
        return result


class Penalty(ABC):
    """Ω is a norm, or a seminorm that vanishes on constant vectors. Every default claims nothing."""

    strength: float
    l2: float

    @property
    @abstractmethod
    def frees_constants(self) -> bool:
        """Whether Ψ is blind to a constant added to every coefficient."""

    @abstractmethod
    def norm(self, coef: Floats) -> float:
        """Ω(β)."""

    @abstractmethod
    def dual_norm(self, correlations: Floats) -> float:
        """The largest v·β with Ω(β) ≤ 1, ignoring the part of v on which Ω vanishes."""

    @abstractmethod
    def dual_norm_within(self, sizes: Floats) -> float:
        """An upper bound on the dual norm of every v with |v_j| ≤ sizes_j."""

    @abstractmethod
    def shrink(self, point: Floats) -> Floats:
        """The proximal map of strength·Ω. What it removes is the projection on the dual ball."""

    @abstractmethod
    def face(self, point: Floats, shrunk: Floats) -> Face:
        """The Jacobian of `shrink` at `point`."""

    def zero_margin(self, ball_part: Floats) -> Floats:
        """A d ≥ 0 with strength·Ω(β) − w·β ≥ Σ d_j·|β_j| for every β, concave in w."""
        return np.zeros_like(ball_part)

    def value(self, coef: Floats) -> float:
        return self.strength * self.norm(coef) + 0.5 * self.l2 * float(coef @ coef)
