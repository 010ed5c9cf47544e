"""The family of warps: powers of the distance from an origin, with a wall where the targets stop."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import boxcox

from conformald.arrays import Floats
from conformald.modeling.targets.piecewise import Piecewise

POWER, POWER_SPREAD = 0.3, 0.5
NEAREST, FURTHEST = 0.45, 1.6  # times the targets' least and largest distance from the origin
GAP_SPREAD = 0.7
KNOTS = 32
WALL_HEIGHT = 3.0  # spreads of the warped target: what a row beyond the wall can cost the fit
WALL_WIDTH = 1e-3


@dataclass(frozen=True)
class Powers:
    """t = (gap + distance from the edge)^power, where the edge is the end of the targets' short tail.

    A `shape` is two numbers, each standard normal under the prior, that move the power and the gap.
    """

    side: float  # 1 if the edge is the lowest target, −1 if the highest
    edge: float
    spread: float
    gap: float
    power: float
    targets: Floats
    distances: Floats  # for each target, where its slope is measured

    @classmethod
    def of(cls, targets: Floats) -> Self | None:
        """None if the targets show too few values to have a shape."""
        span = float(np.ptp(targets))
        if len(np.unique(targets)) < 3 or span < 1e-9 * np.abs(targets).max() or span < 1e-100:
            return None
        spread = float(targets.std())
        skew = float(np.mean(((targets - targets.mean()) / spread) ** 3))
        side = -1.0 if skew < -0.5 else 1.0
        edge = float(targets.min() if side > 0 else targets.max())
        distances = side * (targets - edge) / spread
        typical = float(np.median(distances[distances > 0]))
        at_edge = float(np.mean(distances == 0))
        # A positive target most likely has its origin at zero.
        gap = min(edge / spread, 3.0) if side > 0 and edge >= 0 else 1.0
        gap += typical * (0.05 + (at_edge if at_edge * len(targets) > 1 else 0.0))
        # A pile of rows at the edge would reward any slope there, so it is measured over a stretch.
        distances = np.where(distances == 0, at_edge * typical / 2, distances)
        return cls(side, edge, spread, gap, POWER if side > 0 else 0.7, targets, distances)

    def curve(self, targets: Floats, shape: Floats) -> Floats:
        """The power, and its tangents far from the targets. Several shapes may lie along a second axis."""
        power, gap = self._parameters(shape)
        ratios = 1 + self.side * (targets - self.edge) / self.spread / gap
        inside = np.minimum(np.maximum(ratios, NEAREST), self._furthest(gap))
        curve = boxcox(inside, power) + (ratios - inside) * inside ** (power - 1)
        return np.asarray(self.side * gap * curve)

    def log_slopes(self, shape: Floats) -> Floats:
        """Of `curve` at each of the targets, up to a constant."""
        power, gap = self._parameters(shape)
        return np.asarray((power - 1) * np.log1p(self.distances / gap))

    def warp(self, shape: Floats) -> Piecewise:
        """The curve as a broken line that gives the targets a spread of 1, with its walls."""
        _, gap = self._parameters(shape)
        ratios = np.geomspace(NEAREST, self._furthest(gap).item(), KNOTS)
        knots = np.sort(self.edge + self.side * self.spread * gap * (ratios - 1))
        values = self.curve(knots, shape) / self.curve(self.targets, shape).std()
        line = Piecewise(tuple(knots), tuple(values - values[np.abs(values).argmin()]))
        for wall in self._walls():
            line = _walled(line, *wall)
        return line

    def _parameters(self, shape: Floats) -> tuple[Floats, Floats]:
        power = (self.power + POWER_SPREAD * shape[0, ..., None]).clip(-0.5, 1.5)
        return power, self.gap * np.exp(GAP_SPREAD * shape[1, ..., None].clip(-3, 3))

    def _furthest(self, gap: Floats) -> Floats:
        return np.asarray(FURTHEST * (1 + self.distances.max() / gap))

    def _walls(self) -> list[tuple[float, float, float]]:
        """Stretches that targets seem never to cross: past a pile at either end, or else zero.

        Each is its near end, its far end and the climb between them.
        """
        low, high, width = self.targets.min(), self.targets.max(), WALL_WIDTH * self.spread
        pile = max(3, 0.02 * len(self.targets))
        walls = []
        if low == 0 or np.sum(self.targets == low) >= pile:
            walls.append((low - width, low - 2 * width, -WALL_HEIGHT))
        elif 0 < low < 1e3 * self.spread:
            # If the least targets stop well short of zero, a row is unlikely to pay for a higher wall.
            stops_short = np.unique(self.targets)[:5].max() < 2 * low
            height = max(WALL_HEIGHT, 2 * np.sqrt(len(self.targets)) if stops_short else 0)
            walls.append((min(width, low / 2), 0.0, -height))
        if np.sum(self.targets == high) >= pile:
            walls.append((high + width, high + 2 * width, WALL_HEIGHT))
        return walls


def _walled(line: Piecewise, near: float, far: float, climb: float) -> Piecewise:
    """`line` up to the wall, a steep climb across it, and then the slope that it had there."""
    outward = np.sign(climb)
    kept = [knot for knot in line.targets if outward * (near - knot) > abs(far - near)]
    values = line.forward(np.array([*kept, near])).tolist()
    top, slope = values[-1] + climb, float(line.slope(np.array([near]))[0])
    knots = np.sort([*kept, near, far, far + outward / slope])
    heights = np.sort([*values, top, top + outward])
    return Piecewise(tuple(knots), tuple(heights - heights[np.abs(heights).argmin()]))
