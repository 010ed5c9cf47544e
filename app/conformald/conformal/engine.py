"""Certified conformal sets for one fitted model."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal.proof.audit import Auditor
from conformald.conformal.proof.cells import Judge
from conformald.conformal.proof.conclusion import Conclusion, path_knot, shifted_domain, whole_line
from conformald.conformal.proof.enclosure import Encloser
from conformald.conformal.proof.knots import Knot, base_knot
from conformald.conformal.proof.ranking import Ranking, rank_needed
from conformald.conformal.proof.training import Training
from conformald.conformal.results import CertifiedSet, PValue, SetOptions
from conformald.conformal.ridge.fit import RidgeFit
from conformald.conformal.ridge.p_values import candidate_counts
from conformald.conformal.ridge.sequence import sequential_counts
from conformald.conformal.ridge.sets import RidgeSets
from conformald.conformal.search.adaptive import AdaptiveSearch
from conformald.conformal.search.grid import solve_grid
from conformald.conformal.search.refit import Refits, Refitter
from conformald.errors import InvalidInput
from conformald.optim import Objective, Solution
from conformald.optim.design import Design
from conformald.optim.problem import FitProblem
from conformald.optim.rounding import LARGEST_CELL
from conformald.optim.solvers.choice import improve, resume
from conformald.schemas.kinds import ScoreKind, Side

_ROW_BLUR = 0.1  # of `Training.resolution`


class Engine:
    """`rank_groups` gives each row's group, or −1 for a row that is fitted but not ranked.

    `inexact_rows` says that one row can be encoded with other last digits each time, as a learnt map's
    matrix products do in batches of other sizes. Every bound then allows for that, or equal rows would
    cease to tie.
    """

    def __init__(
        self,
        design: Floats,
        target: Floats,
        objective: Objective,
        fit: Solution,
        *,
        score: ScoreKind = "residual",
        rank_groups: Ints | None = None,
        inexact_rows: bool = False,
    ) -> None:
        if score == "gradient" and not objective.loss.has_gradient_score:
            raise InvalidInput(
                "degenerate_score", "This loss's slope takes two values, so it cannot rank rows."
            )
        self._problem = FitProblem.centred(Design(design), np.asarray(target), objective)
        self._fit, self._score, self._inexact_rows = fit, score, inexact_rows
        self._groups = (
            np.zeros(len(target), dtype=np.int64) if rank_groups is None else np.asarray(rank_groups)
        )
        self._rankings: dict[tuple[int, Side], Ranking] = {}

    @cached_property
    def _training(self) -> Training:
        with np.errstate(all="ignore"):
            fit = resume(self._problem, self._fit)
            if fit.gap > 1e4 * fit.floor:  # a loose fit would limit every set
                fit = improve(self._problem, fit, None)[0]
        training = Training(self._problem, fit)
        if not self._inexact_rows:
            return training
        blur = _ROW_BLUR * training.resolution
        return Training(self._problem.blurred(blur), fit._replace(noise=fit.noise + blur))

    @cached_property
    def _refits(self) -> Refits:
        return Refits(self._training)

    @cached_property
    def _ridge(self) -> RidgeSets | None:
        with np.errstate(all="ignore"):
            training = self._training
            if not training.objective.quadratic or training.leverage is None:
                return None
            return RidgeSets(RidgeFit(training, training.leverage))

    @cached_property
    def _auditor(self) -> Auditor:
        return Auditor(self._problem, self._score)

    @cached_property
    def proven(self) -> bool:
        """Whether a duality gap bounds the scores, so that sets come with a proof."""
        return self._training.proves(self._score)

    def warm(self) -> None:
        """Build now what the first query would."""
        training = self._training
        with np.errstate(all="ignore"):
            _ = self.proven, self._ridge or (self._refits.normal, self._refits.working_set)
            _ = training.squared_roots if training.objective.loss.quadratic else training.curvatures

    def leverages(self, rows: Floats) -> Floats:
        """How far each query lies from the data: about p/n for a typical row, and perhaps infinite."""
        training = self._training
        with np.errstate(all="ignore"):
            if training.leverage is None:
                return np.full(len(rows), np.inf)
            return training.leverage.of_rows(rows) * training.mean_weight

    def predict(
        self, x: Floats, alphas: Sequence[float], options: SetOptions, group: int = 0
    ) -> list[CertifiedSet]:
        """One set for each alpha, all from one path."""
        if self._ridge is not None and self._ridge.serves(options):
            found = self._ridge.of(x, alphas, self._ranking(group, options.side), options)
            if found is not None:
                return found
        return self._search(x, alphas, options, group)

    @property
    def row_wise(self) -> bool:
        """Whether `closed_form` gives a row the same bits whatever rows come with it."""
        return self._ridge is not None and self._ridge.row_wise

    def closed_form(
        self,
        rows: Floats,
        alphas: Sequence[float],
        options: SetOptions,
        groups: Ints | None = None,
        leverages: Floats | None = None,
    ) -> Floats | None:
        """Shape (rows, alphas, 6): the prediction, the outer ends, the inner ends and the gap.

        The ends are not cut to the bounds. A row that needs `predict` is all NaN, and None means that every
        row does. Otherwise `leverages`, if given, is filled as a by-product.
        """
        if self._ridge is None or not self._ridge.serves(options):
            return None
        rows = np.require(rows, np.float64, ["C", "W"])
        labels = [0] if groups is None else sorted(set(groups.tolist()))
        numbers = np.empty((len(rows), len(alphas), 6))
        for group in labels:
            members = slice(None) if len(labels) == 1 else np.flatnonzero(groups == group)
            results, found = self._ridge.solve(
                rows[members], alphas, self._ranking(group, options.side), options.slack_share
            )
            numbers[members] = results.transpose(1, 0, 2)
            if leverages is not None:
                leverages[members] = found
        numbers[~(numbers[:, :, -1] <= (options.epsilon or math.inf)).all(axis=1)] = np.nan
        return numbers

    def p_values(
        self, x: Floats, candidates: Sequence[float], side: Side = "both", group: int = 0
    ) -> list[PValue]:
        """Proven bounds for each candidate. Without a proof they are the trivial ones."""
        ranking = self._ranking(group, side)
        total = ranking.rows.size + 1
        if not self._training.proves(self._score, x) or total == 1:
            return [PValue(float(z), 1 / total, 1.0) for z in candidates]
        shifted = np.array(candidates, dtype=np.float64) - self._problem.offset
        with np.errstate(all="ignore"):
            counts = None if self._ridge is None else candidate_counts(self._ridge.fit, x, shifted, ranking)
            if counts is None:
                counts = self._refitted_counts(x, shifted.tolist(), ranking)
        bounds = ((1 + counts) / total).tolist()
        return [PValue(float(z), *pair) for z, pair in zip(candidates, bounds, strict=True)]

    def sequential_p_values(
        self, rows: Floats, targets: Floats, groups: Ints | None = None
    ) -> tuple[Floats, Floats] | None:
        """Bounds on each new row's two-sided p-value, given the training rows and the new rows before it.

        Only ridge is served. None, or NaN from some row on, means that refits must answer.
        """
        if self._ridge is None:
            return None
        labels = np.zeros(len(rows), dtype=np.int64) if groups is None else np.asarray(groups)
        ranked = {group: self._ranking(group, "both").rows for group in np.unique(labels).tolist()}
        shifted = np.asarray(targets, dtype=np.float64) - self._problem.offset
        with np.errstate(all="ignore"):
            counts = sequential_counts(self._ridge.fit, np.asarray(rows, np.float64), shifted, labels, ranked)
        if counts is None:
            return None
        least, most, total = 1 + counts.T
        return least / total, most / total

    def _refitted_counts(self, x: Floats, candidates: list[float], ranking: Ranking) -> Ints:
        judge, refitter, base = self._prepare(x, ranking, [])
        counts, ordered = {}, sorted(set(candidates))
        for outwards in ([z for z in ordered if z >= base.z], [z for z in reversed(ordered) if z < base.z]):
            knot = base
            for z in outwards:
                solved = refitter.solve(z, knot, None, None) if abs(z) < LARGEST_CELL else None
                counts[z] = (0, ranking.rows.size) if solved is None else judge.counts(solved)
                knot = solved if solved is not None and solved.pair.gap < math.inf else knot
        return np.array([counts[z] for z in candidates], dtype=np.int64)

    def audit(
        self, x: Floats, claimed: CertifiedSet, options: SetOptions, group: int = 0, excused_gap: float = 0.0
    ) -> list[str]:
        """What is wrong with a witness answer, found without solving anything. Empty if it holds."""
        with np.errstate(all="ignore"):
            return self._auditor.faults(x, claimed, options, self._ranking(group, options.side), excused_gap)

    def _ranking(self, group: int, side: Side) -> Ranking:
        ranking = self._rankings.get((group, side))
        if ranking is None:
            rows = np.flatnonzero((self._groups == group) & (self._groups >= 0))
            ranking = Ranking.build(rows, side, self._score, self._problem.objective.loss)
            if rows.size:
                self._rankings[group, side] = ranking
        return ranking

    def _prepare(self, x: Floats, ranking: Ranking, ranks: list[int]) -> tuple[Judge, Refitter, Knot]:
        x = np.ascontiguousarray(x, dtype=np.float64)
        base = base_knot(self._training, x)
        if not (np.abs(x).max(initial=0.0) < LARGEST_CELL and base.pair.gap < math.inf):
            raise InvalidInput(
                "query_too_large", "A value in the query is too large to compute with. Check its units."
            )
        encloser = Encloser(self._training, x, self._training.proves(self._score, x))
        return Judge(self._training, encloser, ranking, ranks), Refitter(self._refits, x), base

    def _search(
        self, x: Floats, alphas: Sequence[float], options: SetOptions, group: int
    ) -> list[CertifiedSet]:
        ranking = self._ranking(group, options.side)
        needed = [rank_needed(alpha, ranking.rows.size) for alpha in alphas]
        ranks = sorted(set(needed) - {0})
        with np.errstate(all="ignore"):  # an overflow shows as an infinite gap, which proves nothing
            judge, refitter, base = self._prepare(x, ranking, ranks)
            if ranks and options.method == "grid":
                conclusion = solve_grid(judge, refitter, base, options)
            elif ranks:
                conclusion = self._adaptive(judge, refitter, base, options)
        offset = self._problem.offset
        prediction = base.z + offset
        return [
            conclusion.certified(ranks.index(rank), alpha, prediction)
            if rank
            else whole_line(alpha, prediction, ranking.rows.size, options, path_knot(base, offset, options))
            for alpha, rank in zip(alphas, needed, strict=True)
        ]

    def _adaptive(self, judge: Judge, refitter: Refitter, base: Knot, options: SetOptions) -> Conclusion:
        offset = self._problem.offset
        search = AdaptiveSearch(judge, refitter, base, options, shifted_domain(options.bounds, offset))
        search.run()
        knots = [path_knot(knot, offset, options) for knot in search.knots]
        return Conclusion(
            self._training,
            search.cells,
            knots,
            options,
            judge.encloser.proven,
            refitter.solves,
            search.out_of_budget,
        )
