"""Ridge sets in closed form, by matrix products in blocks. What this cannot settle goes to the search."""

import math
from collections.abc import Sequence

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal.proof.leverage import GramLeverage
from conformald.conformal.proof.ranking import Ranking, rank_needed
from conformald.conformal.results import CertifiedSet, SetOptions, plain_set
from conformald.conformal.ridge.bands import Bands, bands
from conformald.conformal.ridge.ends import settle_block, settle_narrow
from conformald.conformal.ridge.fit import LEVERAGE, LEVERAGE_ERROR, RidgeFit
from conformald.interrupt import checkpoint
from conformald.optim.rounding import UNDERFLOW, euclidean

_BLOCK_CELLS = 1 << 20
_CACHED_BANDS = 256
_NARROW = 32  # columns, up to which plain loops keep up with matrix products on any number of queries
_SMALL_WORK = 20_000  # queries × columns², below which they do too


class RidgeSets:
    def __init__(self, fit: RidgeFit) -> None:
        self.fit, training, leverage = fit, fit.training, fit.leverage
        pair, self._width = training.fit, training.design.n_columns
        self._constants = np.array(
            [
                training.problem.offset,
                fit.residual_error,
                fit.distance,
                euclidean(pair.dual) * fit.noise + UNDERFLOW,
                training.typical_residual,
                pair.intercept,
                fit.blur,
                2 * leverage.error if isinstance(leverage, GramLeverage) else np.inf,
            ]
        )
        self._narrow = None
        if isinstance(leverage, GramLeverage) and leverage.whitener.shape[0] == leverage.whitener.shape[1]:
            matrix = training.design.matrix.view()
            matrix.flags.writeable = False  # one compiled signature for mapped and for ordinary arrays
            self._narrow = (
                matrix,
                pair.residuals,
                pair.coef,
                leverage.means,
                leverage.whitener,
                self._constants,
            )
        self.row_wise = self._narrow is not None and self._width <= _NARROW
        self._bands: dict[tuple[Ranking, int], Bands] = {}

    def _bands_at(self, ranking: Ranking, rank: int) -> Bands:
        found = self._bands.get((ranking, rank))
        if found is None:
            if len(self._bands) >= _CACHED_BANDS:
                del self._bands[next(iter(self._bands))]
            with np.errstate(all="ignore"):
                found = self._bands[ranking, rank] = bands(self.fit, ranking, rank)
        return found

    @staticmethod
    def serves(options: SetOptions) -> bool:
        return options.method == "adaptive" and options.detail == "summary"

    def of(
        self, x: Floats, alphas: Sequence[float], ranking: Ranking, options: SetOptions
    ) -> list[CertifiedSet] | None:
        """One query's sets, or None if it needs the search."""
        results, _ = self.solve(np.array(x, dtype=np.float64, ndmin=2), alphas, ranking, options.slack_share)
        found = []
        for alpha, (numbers,) in zip(alphas, results.tolist(), strict=True):
            if not numbers[-1] <= (options.epsilon or math.inf):
                return None
            found.append(plain_set(alpha, numbers, options.epsilon, options.bounds))
        return found

    def solve(
        self, queries: Floats, alphas: Sequence[float], ranking: Ranking, slack_share: float
    ) -> tuple[Floats, Floats]:
        """What `plain_set` takes, of shape (alphas, queries, 6) and NaN if unsettled; and the leverages."""
        ranks = [rank_needed(alpha, ranking.rows.size) for alpha in alphas]
        results = np.full((len(ranks), len(queries), 6), np.nan)
        leverages, width = np.empty(len(queries)), self._width
        pending, size = np.arange(len(queries)), max(_BLOCK_CELLS // max(width, 64), 16)
        if self._narrow and any(ranks) and (self.row_wise or len(queries) * width * width <= _SMALL_WORK):
            unserved = 0
            for at, rank in enumerate(ranks):
                if rank:
                    near = self._bands_at(ranking, rank)
                    unserved += settle_narrow(
                        queries, *self._narrow, *near, ranking.sign, slack_share, leverages, results[at]
                    )
            if not unserved:
                return results, leverages
            # These need every ranked row. Taken one by one, none depends on its neighbours.
            least = min(self._bands_at(ranking, rank).limits.max(initial=-1.0) for rank in ranks if rank)
            pending, size = np.flatnonzero(~(np.sqrt(leverages * (1 + self._constants[-1])) <= least)), 1
        for start in range(0, pending.size, size):
            checkpoint()
            chosen = pending[start : start + size]
            block = queries[start : start + size] if pending.size == len(queries) else queries[chosen]
            with np.errstate(all="ignore"):
                results[:, chosen], leverages[chosen] = self._solve_block(block, ranking, ranks, slack_share)
        return results, leverages

    def _solve_block(
        self, queries: Floats, ranking: Ranking, ranks: list[int], slack_share: float
    ) -> tuple[Floats, Floats]:
        facts, directions = self.fit.facts(queries)
        results = np.full((len(ranks), len(queries), 6), np.nan)

        def settle(members: Ints, rows: Ints, wanted: dict[int, int]) -> None:
            residuals, size = self.fit.training.fit.residuals[rows], max(4 * _BLOCK_CELLS // rows.size, 1)
            for start in range(0, members.size, size):
                part = members[start : start + size]
                slopes = self.fit.leverage.products(
                    directions if part.size == len(queries) else directions[part], rows
                )
                for at, rank in wanted.items():
                    checkpoint()
                    settle_block(
                        facts,
                        part,
                        residuals,
                        slopes,
                        ranking.sign,
                        rank,
                        self._constants,
                        slack_share,
                        results[at],
                    )

        wanted = {at: rank for at, rank in enumerate(ranks) if rank}
        if not wanted:
            return results, facts[:, LEVERAGE]
        roots = np.sqrt(facts[:, LEVERAGE] + facts[:, LEVERAGE_ERROR])
        near = {at: self._bands_at(ranking, rank) for at, rank in wanted.items()}
        levels = {at: found.limits.searchsorted(roots) for at, found in near.items()}
        work = sum(np.append(near[at].sizes, ranking.rows.size)[level] for at, level in levels.items())
        # Where the bands save little, one product with every ranked row serves all the ranks.
        banded = np.asarray(2 * work < ranking.rows.size)
        settle(np.flatnonzero(~banded), ranking.rows, wanted)
        for at, found in near.items() if banded.any() else ():
            for level in np.unique(levels[at][banded]).tolist():
                members = np.flatnonzero(banded & (levels[at] == level))
                settle(members, found.rows[: found.sizes[level]], {at: int(found.ranks[level])})
        return results, facts[:, LEVERAGE]
