"""Ridge sets in closed form. A query that this cannot settle goes to the general search."""

import math
from collections.abc import Sequence
from typing import overload

import numpy as np

from conformald.arrays import Bools, Floats, Ints
from conformald.conformal.proof.ranking import Ranking, rank_needed
from conformald.conformal.results import REAL_LINE, CertifiedSet, Interval, SetOptions
from conformald.conformal.ridge.tall import TallRidge
from conformald.conformal.ridge.wide import WideRidge
from conformald.conformal.search.refit import Refits

# Columns of a result: the prediction, the outer ends, the inner ends, and the gap. NaN if not answered.
_WIDTH = 6


def _is_settled(result: list[float] | Floats, options: SetOptions) -> Bools:
    """Whether the closed form met the options: for one result, or for many with their columns first."""
    _, lower, _, inner_lower, inner_upper, gap = result
    loose = 4 * (inner_lower - lower) > options.slack_share * (inner_upper - inner_lower)
    settled: Bools = np.logical_not(loose) & (gap <= (options.epsilon or math.inf))
    return settled


def _certified(result: list[float], alpha: float, options: SetOptions) -> CertifiedSet:
    prediction, lower, upper, inner_lower, inner_upper, gap = result
    least, most = options.bounds
    outer, inner = (
        Interval(max(lower, least), min(upper, most)),
        Interval(max(inner_lower, least), min(inner_upper, most)),
    )
    return CertifiedSet(
        alpha,
        prediction,
        (outer,) if outer.lower <= outer.upper else (),
        (inner,) if inner.lower <= inner.upper else (),
        REAL_LINE,
        "everywhere",
        options.epsilon or gap,
        gap,
        1,
    )


class RidgeBatch(Sequence[CertifiedSet]):
    """The sets of many rows, held as numbers until one is asked for."""

    def __init__(self, count: int, alphas: Sequence[float], options: SetOptions) -> None:
        self.alphas, self.options = alphas, options
        self.results = np.full((len(alphas), count, _WIDTH), np.nan)
        self.others: dict[int, list[CertifiedSet]] = {}

    def unanswered(self) -> list[int]:
        """The rows that need the general path."""
        with np.errstate(invalid="ignore"):
            settled = _is_settled(self.results.transpose(2, 0, 1), self.options)
        return [int(row) for row in np.flatnonzero(~settled.all(axis=0))]

    def put(self, row: int, sets: list[CertifiedSet]) -> None:
        self.others[row] = sets

    def __len__(self) -> int:
        return int(self.results.size // _WIDTH)

    @overload
    def __getitem__(self, index: int) -> CertifiedSet: ...
    @overload
    def __getitem__(self, index: slice) -> list[CertifiedSet]: ...
    def __getitem__(self, index: int | slice) -> CertifiedSet | list[CertifiedSet]:
        if isinstance(index, slice):
            return [self[at] for at in range(len(self))[index]]
        row, level = divmod(range(len(self))[index], len(self.alphas))
        if row in self.others:
            return self.others[row][level]
        return _certified(self.results[level, row].tolist(), self.alphas[level], self.options)


class RidgeShortcut:
    def __init__(self, route: TallRidge | WideRidge) -> None:
        self._route = route

    @classmethod
    def build(cls, refits: Refits) -> "RidgeShortcut | None":
        training = refits.training
        if not training.objective.quadratic or refits.normal is None:
            return None
        return cls((WideRidge if training.design.wide else TallRidge)(training, refits.normal))

    @staticmethod
    def serves(options: SetOptions) -> bool:
        return options.method == "adaptive" and options.detail == "summary"

    def _solve(self, queries: Floats, alpha: float, ranking: Ranking) -> Floats:
        results = np.full((len(queries), _WIDTH), np.nan)
        if rank := rank_needed(alpha, ranking.rows.size):
            self._route.solve(queries, ranking, rank, results)
        return results

    def sets(
        self, x: Floats, alphas: Sequence[float], ranking: Ranking, options: SetOptions
    ) -> list[CertifiedSet] | None:
        """None if the query needs the general path."""
        query, found = np.array(x, dtype=np.float64, ndmin=2), []
        for alpha in alphas:
            result = self._solve(query, alpha, ranking)[0].tolist()
            if not _is_settled(result, options):
                return None
            found.append(_certified(result, alpha, options))
        return found

    def fill(self, batch: RidgeBatch, rows: Floats, members: slice | Ints, ranking: Ranking) -> None:
        queries = np.require(rows[members], np.float64, ["C", "W"])
        for level, alpha in enumerate(batch.alphas):
            batch.results[level, members] = self._solve(queries, alpha, ranking)
