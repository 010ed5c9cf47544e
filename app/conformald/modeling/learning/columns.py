"""A row's cells as many simple columns, none of which depends on a feature's units."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from conformald.arrays import Bools, Floats, Ints
from conformald.modeling.learning.holdout import Labels
from conformald.modeling.learning.levels import Levels
from conformald.modeling.learning.pooling import Pool, standardise, standards

WAVES = 3
MAX_STEPS = 400
MILD_BEND = 0.5  # that of a feature with a skew of 1.6
FURTHEST = 1e4  # spreads past the holdout's range; no row is taken to lie further out


class Kind(IntEnum):
    LINE = 0  # a number, standardised
    BENT = 1  # the same, with its skew taken out
    PLACE = 2  # between that and its rank
    WAVE = 3  # a cosine of its rank
    STEP = 4  # a ramp from one of its quantiles to the next
    FLAG = 5  # a number with two values
    MISSING = 6
    LEVEL = 7  # one label of a category
    OTHER = 8  # any label that has no column
    POOLED = 9  # a sum of features that have no columns of their own


class Expanded(NamedTuple):
    values: Floats  # rows × columns
    missing: Bools  # rows × features
    unknown: Bools  # rows × features: a label that has no column
    beyond: Floats  # rows × features: spreads past the holdout's range


@dataclass(frozen=True)
class Numbers:
    """The columns of the features that are not categories."""

    centre: Floats
    spread: Floats
    low: Floats
    high: Floats
    fill: Floats
    bend: Floats
    curved: Ints  # the features with three values or more
    two_valued: Ints
    step_owner: Ints  # a place in `curved`
    step_start: Floats
    step_run: Floats
    step_rise: Floats  # in rank

    @classmethod
    def of(cls, cells: Floats) -> Self:
        centre, spread = standards(cells)
        known = [np.sort(z[~np.isnan(z)]) for z in standardise(cells, centre, spread).T]
        known = [z if len(z) else np.zeros(1) for z in known]
        distinct = np.array([len(np.unique(z)) for z in known])
        curved = np.flatnonzero(distinct > 2)
        count = int(np.clip(min(np.sqrt(len(cells)) / 1.5, MAX_STEPS / max(len(curved), 1)), 2, 32))
        steps = [np.empty((4, 0))] + [_steps(known[j], count, place) for place, j in enumerate(curved)]
        owner, start, run, rise = np.hstack(steps)
        low, high, fill = (np.array([z[at * (len(z) - 1) // 2] for z in known]) for at in (0, 2, 1))
        bend, two_valued = np.array([_bend(known[j]) for j in curved]), np.flatnonzero(distinct == 2)
        return cls(
            centre, spread, low, high, fill, bend, curved, two_valued, owner.astype(int), start, run, rise
        )

    def layout(self) -> list[tuple[Kind, Ints]]:
        """Each block's kind, and the feature of each of its columns."""
        whole = [(kind, self.curved) for kind in (Kind.LINE, Kind.BENT, Kind.PLACE, *[Kind.WAVE] * WAVES)]
        return [*whole, (Kind.STEP, self.curved[self.step_owner]), (Kind.FLAG, self.two_valued)]

    def blocks(self, cells: Floats) -> tuple[list[Floats], Floats]:
        """The blocks of `layout`, and how far past the holdout's range each cell lies."""
        z = np.where(np.isnan(cells), self.fill, standardise(cells, self.centre, self.spread))
        inside = np.clip(z, self.low, self.high)
        # Far values of a skewed feature are usual and mean little, so only the others are followed far out.
        reach = np.ones(len(self.centre))
        reach[self.curved] += (MILD_BEND / self.bend) ** 4
        beyond = np.clip(reach * np.arcsinh((z - inside) / reach), -FURTHEST, FURTHEST)
        within, past = inside[:, self.curved], beyond[:, self.curved]
        bent = np.log1p(self.bend * within) / self.bend + past / np.maximum(1 + self.bend * within, 1)
        steps = np.clip((within[:, self.step_owner] - self.step_start) / self.step_run, 0, 1)
        firsts = np.searchsorted(self.step_owner, np.arange(len(self.curved)))
        rank = np.add.reduceat(steps * self.step_rise, firsts, axis=1)
        waves = [1.4 * np.cos(np.pi * k * rank) / k for k in range(1, WAVES + 1)]
        flags = ((inside + beyond / 2 - self.low) / np.maximum(self.high - self.low, 1))[:, self.two_valued]
        place = (bent + 3.46 * rank) / 2
        return [within + past, bent, place, *waves, steps * np.sqrt(6 * self.step_rise), 1.5 * flags], beyond


def _steps(known: Floats, count: int, owner: int) -> Floats:
    """Ramps between about `count` values, spread both over the rows and over the distinct values."""
    values, repeats = np.unique(known, return_counts=True)
    rank = 2 * np.cumsum(repeats) - repeats
    rank -= rank[0]
    position = rank * (len(values) - 1) + np.arange(len(values)) * rank[-1]  # whole numbers: no rounding
    wanted = np.arange(count + 1) * position[-1] // count
    knots = np.arange(len(values)) if len(values) <= count + 1 else np.unique(position.searchsorted(wanted))
    rises = np.diff(rank[knots]) / rank[-1]
    return np.array([np.full(len(rises), owner), values[knots[:-1]], np.diff(values[knots]), rises])


def _bend(known: Floats) -> float:
    """κ such that log(1 + κz) would have no skew if z were lognormal, held to where that is defined."""
    skew = float(np.mean(known**3))
    bend = max(2 * np.sinh(np.arcsinh(abs(skew) / 2) / 3), 1e-6)
    return float(min(bend, 0.95 / -known[0]) if skew >= 0 else -min(bend, 0.95 / known[-1]))


@dataclass(frozen=True)
class Columns:
    """Every column. `numeric`, `categorical` and `gappy` are places in `features`."""

    features: Ints
    numeric: Ints
    categorical: Ints
    gappy: Ints  # the holdout has both missing and known cells of these
    gaps: Floats  # how many cells of each feature the holdout lacks
    numbers: Numbers
    levels: Levels
    pool: Pool
    means: Floats

    @classmethod
    def of(cls, cells: Floats, labels: Labels, features: Ints) -> Self:
        own = cells[:, features]
        is_category = np.array([labels[j] is not None for j in features], dtype=bool)
        numeric, categorical = np.flatnonzero(~is_category), np.flatnonzero(is_category)
        gaps = np.isnan(own).sum(axis=0).astype(float)
        gappy = np.flatnonzero((gaps > 0) & (gaps < len(cells)))
        levels = Levels.of(own[:, categorical], [labels[j] or () for j in features[categorical]])
        parts = (features, numeric, categorical, gappy, gaps, Numbers.of(own[:, numeric]), levels)
        pool = Pool.of(cells, labels, features)
        return cls(*parts, pool, cls(*parts, pool, np.zeros(1)).expand(cells, labels).values.mean(axis=0))

    def layout(self) -> tuple[Ints, Ints]:
        """Each column's kind, and its place in `features`; pooled columns come one past the last."""
        blocks = [(kind, self.numeric[owners]) for kind, owners in self.numbers.layout()] + [
            (Kind.MISSING, self.gappy),
            (Kind.LEVEL, np.repeat(self.categorical, self.levels.counts())),
            (Kind.OTHER, self.categorical),
            (Kind.POOLED, np.full(self.pool.width, len(self.features))),
        ]
        kinds = np.concatenate([np.full(len(owners), kind) for kind, owners in blocks])
        return kinds, np.concatenate([owners for _, owners in blocks])

    def expand(self, cells: Floats, labels: Labels) -> Expanded:
        own = cells[:, self.features]
        missing, unknown, beyond = np.isnan(own), np.zeros(own.shape, dtype=bool), np.zeros(own.shape)
        blocks, beyond[:, self.numeric] = self.numbers.blocks(own[:, self.numeric])
        names = [labels[j] or () for j in self.features[self.categorical]]
        known, other = self.levels.indicators(own[:, self.categorical], names)
        unknown[:, self.categorical] = other
        values = np.hstack([*blocks, missing[:, self.gappy], known, other, self.pool.sums(cells, labels)])
        values -= self.means
        return Expanded(values, missing, unknown, beyond)
