"""Wide tables: the features that stand out get columns of their own, and the rest share a few."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from conformald.arrays import Floats, Ints
from conformald.interrupt import checkpoint
from conformald.modeling.learning.holdout import Labels

MAX_FEATURES = 150
MAX_CHOSEN = 60
POOLED_COLUMNS = 400
POOLED_LIMIT = 10.0  # spreads
CHUNK_CELLS = 2_000_000


def chunks(count: int, size_of_each: int) -> Iterator[slice]:
    """Slices of `count` things that hold a bounded number of cells, with a checkpoint before each."""
    step = max(1, CHUNK_CELLS // max(size_of_each, 1))
    for start in range(0, count, step):
        checkpoint()
        yield slice(start, start + step)


def standards(cells: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and spread over its known cells. A constant column has an infinite spread."""
    centre, spread = np.zeros(cells.shape[1]), np.full(cells.shape[1], np.inf)
    for part in chunks(cells.shape[1], len(cells)):
        low = np.nan_to_num(np.fmin.reduce(cells[:, part], axis=0))
        span = np.fmax.reduce(cells[:, part], axis=0) - low
        shares = (cells[:, part] - low) / np.where(span > 0, span, 1)  # so that no square underflows
        count = np.maximum(np.sum(~np.isnan(shares), axis=0), 1)
        mean = np.nansum(shares, axis=0) / count
        deviation = span * np.sqrt(np.nansum((shares - mean) ** 2, axis=0) / count)
        # Values that differ in their last digits alone are one value, reached by two routes.
        varies = deviation > np.maximum(1e-14 * np.abs(low), 1e-200)
        centre[part], spread[part] = low + np.nan_to_num(span) * mean, np.where(varies, deviation, np.inf)
    return centre, spread


def standardise(cells: Floats, centre: Floats, spread: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return (cells - centre) / spread


def choose_features(cells: Floats, labels: Labels, target: Floats) -> Ints:
    """All features of a narrow table; of a wide one, those tied to the target by more than chance."""
    n_rows, n_features = cells.shape
    if n_features <= MAX_FEATURES:
        return _filled(cells)
    ranks = np.searchsorted(np.sort(target), target) + np.searchsorted(np.sort(target), target, "right")
    column = ranks[:, None].astype(float)
    left = whole = standardise(column, *standards(column))[:, 0]
    centre, spread = standards(cells)
    chance = np.sqrt(2 * np.log(n_features)) + 0.3
    chosen: list[int] = []
    for _ in range(3):  # strong features hide weaker ones until they are fitted
        scores = np.empty(n_features)
        for part in chunks(n_features, n_rows):
            z = np.clip(np.nan_to_num(standardise(cells[:, part], centre[part], spread[part])), -3, 3)
            bowl = np.abs(z) - np.abs(z).mean(axis=0)
            sizes = [np.abs(left @ v) / np.sqrt(left**2 @ v**2 + 1e-9) for v in (z, bowl)]
            scores[part] = np.maximum(*sizes)
        for feature in (j for j, names in enumerate(labels) if names is not None):
            scores[feature] = _category_score(cells[:, feature], left)
        scores[chosen] = 0
        best = np.argsort(-scores, kind="stable")[: MAX_CHOSEN // 3]
        chosen += best[scores[best] > chance].tolist()
        lines = np.nan_to_num(standardise(cells[:, chosen], centre[chosen], spread[chosen]))
        for place, feature in enumerate(chosen):
            if labels[feature] is not None:  # its codes also count the labels that only ranked rows have
                lines[:, place] = _level_means(cells[:, feature], whole)
        left = left - lines @ np.linalg.solve(lines.T @ lines + np.eye(len(chosen)), lines.T @ left)
    return np.array(sorted(chosen), dtype=int)


def _filled(cells: Floats) -> Ints:
    """The features that have a value in these rows. The type of any other is the ranked rows' choice."""
    return np.flatnonzero(~np.isnan(cells).all(axis=0))


def _level_means(codes: Floats, target: Floats) -> Floats:
    """For each row, the mean target of its level."""
    _, level, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return np.asarray((np.bincount(level, target) / counts)[level])


def _category_score(codes: Floats, target: Floats) -> float:
    """The spread between the levels' means, as a standard normal score (Wilson and Hilferty)."""
    _, level, counts = np.unique(codes, return_inverse=True, return_counts=True)
    freedom = max(len(counts) - 1, 1)
    ratio = np.sum(np.bincount(level, target) ** 2 / counts) / freedom / (np.mean(target**2) + 1e-9)
    return float((np.cbrt(ratio) - 1 + 2 / (9 * freedom)) * np.sqrt(4.5 * freedom))


@dataclass(frozen=True)
class Pool:
    """Features dealt out in turn to a few columns, with signs, so that products of rows are roughly kept."""

    numeric: Ints
    categorical: Ints
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, cells: Floats, labels: Labels, chosen: Ints) -> Self:
        rest = np.setdiff1d(_filled(cells), chosen)
        is_category = np.array([labels[j] is not None for j in rest], dtype=bool)
        numeric = rest[~is_category]
        centre, spread = standards(cells) if len(numeric) else (np.empty(0), np.empty(0))
        return cls(numeric, rest[is_category], centre[numeric], spread[numeric])

    @property
    def width(self) -> int:
        return min(len(self.numeric) + 8 * len(self.categorical), POOLED_COLUMNS)

    def sums(self, cells: Floats, labels: Labels) -> Floats:
        """Columns whose variances add up to about 1."""
        sums = np.zeros((len(cells), self.width))
        if not self.width:
            return sums
        turn = np.arange(len(self.numeric))
        signs = 1.0 - 2 * (np.bitwise_count(turn * 2654435761 % 2**32) % 2)
        deal = sparse.csr_array((signs, turn % self.width, np.arange(len(turn) + 1)), (len(turn), self.width))
        for rows in chunks(len(cells), len(turn)):
            z = standardise(cells[rows, self.numeric], self.centre, self.spread)
            sums[rows] = np.nan_to_num(np.clip(z, -POOLED_LIMIT, POOLED_LIMIT), copy=False) @ deal
        for feature in self.categorical.tolist():
            names, known = labels[feature] or (), np.flatnonzero(~np.isnan(cells[:, feature]))
            codes, level = np.unique(cells[known, feature].astype(int), return_inverse=True)
            keys = [zlib.crc32(f"{feature} {names[code]}".encode(errors="replace")) for code in codes]
            hashes = np.array(keys, dtype=int)[level]
            sums[known, hashes // 2 % self.width] += 1 - 2 * (hashes % 2)
        return np.asarray(sums / np.sqrt(len(self.numeric) + len(self.categorical)))
