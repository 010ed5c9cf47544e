"""Checking a witness answer: every gap and verdict is recomputed from the knots.

Only false claims are faults here. A set may be wider, or a bound larger, than the knots need.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.intervals import Span, clip, difference, length, union
from conformald.conformal.proof.cells import Cell, Judge
from conformald.conformal.proof.conclusion import Conclusion, shifted_domain
from conformald.conformal.proof.covering import cover, grid_range
from conformald.conformal.proof.enclosure import Encloser
from conformald.conformal.proof.knots import Knot
from conformald.conformal.proof.ranking import Ranking, rank_needed
from conformald.conformal.proof.training import Training
from conformald.conformal.proof.witness import (
    FalseWitness,
    agree,
    at_prediction,
    certified,
    eased,
    held_to,
    is_complete,
    recomputed,
)
from conformald.conformal.results import CertifiedSet, PathKnot, PathSegment, SetOptions
from conformald.optim import solve
from conformald.optim.design import AugmentedDesign
from conformald.optim.problem import FitProblem, Pair
from conformald.optim.rounding import ROUNDING
from conformald.schemas.kinds import ScoreKind

_LOOSEST_FIT = 1e-4  # the training fit's gap, as a share of the loss of one typical residual
_SOLVER_LUCK = 100.0  # how much further one run of the solver may get than another
_EASINGS = (1e-3, 0.03, 0.5)  # shares of the allowance for rounding


class Auditor:
    """Checks answers about one problem. Those that rest on the same fit share its factorisations."""

    def __init__(self, problem: FitProblem, score: ScoreKind) -> None:
        self._problem, self._score = problem, score
        self._last: tuple[bytes, Training] | None = None

    def faults(
        self, query: Floats, claimed: CertifiedSet, options: SetOptions, ranking: Ranking, excused_gap: float
    ) -> list[str]:
        """An answer that rules nothing out needs no knots, but then its prediction goes unchecked.

        A fit on the training rows with a gap up to `excused_gap` counts as the best.
        """
        rank = rank_needed(claimed.alpha, ranking.rows.size)
        stated = claimed.path.knots if claimed.path else ()
        if rank == 0 and (faults := list(_not_whole(claimed, options))):
            return faults
        if rank == 0 and not stated:
            return []
        try:
            training, knots, at = self._knots(query, stated, claimed.prediction)
        except FalseWitness as fault:
            return [str(fault)]
        if not (training.fit.gap <= excused_gap or self._is_best(training)):
            return [
                f"The fit on the training rows has a gap of {training.fit.gap:.3g}, so it is not the best."
            ]
        if rank == 0:
            return []
        has_proof = training.proves(self._score, query)
        if has_proof == (claimed.encloses == "unproven"):
            return [
                "The answer is marked unproven, but this model's sets come with a proof."
                if has_proof
                else "The answer claims a proof, but no gap bounds the scores of this model."
            ]
        gaps = [PathKnot(knot.z + self._problem.offset, knot.pair.gap) for knot in knots]
        options = replace(options, detail="path")

        def covered(
            steering: Training, knots: list[Knot]
        ) -> tuple[list[Cell], list[list[list[Span]]] | None]:
            judge = Judge(steering, Encloser(steering, query, has_proof), ranking, [rank])
            return (
                _grid(judge, knots, at, options) if options.method == "grid" else (cover(judge, knots), None)
            )

        def judged(steering: Training, *others: list[Knot]) -> list[str]:
            cells, rough = covered(steering, knots)
            for other in others:
                cells = list(map(_both, cells, covered(steering, other)[0]))
            conclusion = Conclusion(steering, cells, gaps, options, has_proof, approximate=rough)
            proven = conclusion.certified(0, claimed.alpha, claimed.prediction)
            return list(_Comparison(claimed, proven, training, knots).faults())

        faults = judged(training)
        if not faults or not judged(_as_released(training)):
            return []
        # Whether a bound applies at all can turn on the last digits of a gap.
        return (
            faults
            if judged(training, *([eased(knot, share) for knot in knots] for share in _EASINGS))
            else []
        )

    def _knots(
        self, query: Floats, stated: Sequence[PathKnot], prediction: float
    ) -> tuple[Training, list[Knot], int]:
        """The fit on the training rows, all the knots, and which of them holds that fit."""
        design = AugmentedDesign(self._problem.design, query)
        if not stated or not all(is_complete(knot, design) for knot in stated):
            raise FalseWitness(
                'The answer has no witness for these data. Ask for it with "detail": "witness".'
            )
        if any(left.z >= right.z for left, right in pairwise(stated)):
            raise FalseWitness("The knots are not in ascending order.")
        knots = [recomputed(self._problem, design, knot) for knot in stated]
        at = next((at for at, knot in enumerate(stated) if knot.z == prediction), None)
        if at is None or np.asarray(stated[at].dual)[-1] != 0:
            raise FalseWitness("No knot shows that the prediction is that of the fit on the training rows.")
        training = self._training(knots[at].pair)
        knots[at] = at_prediction(training, query, knots[at].z)
        knots = [held_to(self._problem, given, knot) for given, knot in zip(stated, knots, strict=True)]
        return training, knots, at

    def _is_best(self, training: Training) -> bool:
        """A loose fit would let the witness choose its own prediction, and the tolerances that follow it."""
        fit, typical = training.fit, training.typical_residual * np.array([-1.0, 1.0])
        close = 1e4 * fit.floor + _LOOSEST_FIT * training.objective.loss.value(typical).sum()
        return bool(fit.gap <= close or fit.gap <= _SOLVER_LUCK * self._attainable_gap)

    @cached_property
    def _attainable_gap(self) -> float:
        """On a badly conditioned table the solver itself stops short, and an honest witness with it."""
        problem = self._problem
        return solve(problem.design.matrix, problem.target + problem.offset, problem.objective).gap

    def _training(self, pair: Pair) -> Training:
        key = np.concatenate([pair.coef, [pair.intercept], pair.dual]).tobytes()
        if self._last is None or self._last[0] != key:
            fit = certified(self._problem, pair.coef, pair.intercept, pair.dual[:-1])
            self._last = key, Training(self._problem, fit)
        return self._last[1]


def _both(first: Cell, second: Cell) -> Cell:
    """What two proofs about one stretch, at one rank, show together."""
    outer = [part for span in second.outer[0] for part in clip(first.outer[0], *span)]
    inner = union([*first.inner[0], *second.inner[0]])
    return first._replace(gap=min(first.gap, second.gap), outer=[outer], inner=[inner])


def _as_released(training: Training) -> Training:
    """With the lengths that steered version 0.1 among its bounds. Each of those is as true as another."""
    released = Training(training.problem, training.fit)
    released.resolution = 1e-7 * float(np.ptp(training.problem.target)) or training.resolution
    mean_residual = float(np.abs(training.fit.residuals).mean())
    released.typical_residual = max(mean_residual, 1e3 * released.resolution)
    return released


def _not_whole(claimed: CertifiedSet, options: SetOptions) -> Iterator[str]:
    verdicts = {segment.verdict for segment in claimed.path.segments} if claimed.path else set()
    sets = [claimed.intervals, *([] if claimed.approximate is None else [claimed.approximate])]
    # The bounds are a little wider than those given, where they were mapped to the fitted scale.
    lower, upper = (
        end - sign * 1e-9 * abs(end) if math.isfinite(end) else end
        for end, sign in zip(options.bounds, (-1, 1), strict=True)
    )
    is_cut = any(difference([(lower, upper)], spans) for spans in sets)
    if is_cut or verdicts != {"inside"} or claimed.encloses != "everywhere":
        yield "At this alpha the exact set is the whole line, but the answer is not."


def _grid(
    judge: Judge, knots: list[Knot], at: int, options: SetOptions
) -> tuple[list[Cell], list[list[list[Span]]]]:
    """Each knot's cell, and the set that it gives there at face value."""
    problem, prediction = judge.training.problem, knots[at].z
    lower, upper = grid_range(judge.training, shifted_domain(options.bounds, problem.offset))
    if len(knots) > 1 and problem.representable(min(max(prediction, lower), upper)) != prediction:
        knots = knots[:at] + knots[at + 1 :]  # it lies off the grid
    halfway = (min(max((left.z + right.z) / 2, lower), upper) for left, right in pairwise(knots))
    served = list(zip(knots, pairwise([lower, *halfway, upper]), strict=True))
    return (
        [judge.around(knot, *ends) for knot, ends in served],
        [judge.at_face_value(knot, *ends) for knot, ends in served],
    )


class _Comparison:
    """An answer holds if it says no more than the knots prove, up to the rounding of a second computation."""

    def __init__(
        self, claimed: CertifiedSet, proven: CertifiedSet, training: Training, knots: Sequence[Knot]
    ) -> None:
        self._claimed, self._proven, self._knots, self._offset = (
            claimed,
            proven,
            knots,
            training.problem.offset,
        )
        slack = length(difference(clip(proven.intervals, *proven.searched), proven.inner))
        # Capped, so that a long undecided stretch far away cannot excuse an error near the data.
        resolution = training.resolution
        self._tolerance = 10 * resolution + min(1e-3 * slack, 1e3 * resolution) + 2 * training.fit.noise

    def faults(self) -> Iterator[str]:
        claimed, proven = self._claimed, self._proven
        if span := self._first_beyond(proven.intervals, claimed.intervals):
            yield f"The knots do not rule out {span}, which the answer leaves out."
        if span := self._first_beyond(claimed.inner, proven.inner):
            yield f"The knots do not prove that {span} belongs to the inner set."
        if span := self._first_beyond([claimed.searched], [proven.searched]):
            yield f"The proof does not cover {span}, which is said to be searched."
        if claimed.encloses == "unproven" and (
            span := self._first_beyond(claimed.intervals, proven.intervals)
        ):
            yield f"The answer includes {span}, which its own knots leave out."
        rough, found = claimed.approximate or (), proven.approximate or ()
        if span := self._first_beyond(rough, found) or self._first_beyond(found, rough):
            yield f"`approximate` is not what the knots give on {span}."
        if claimed.path and proven.path:
            yield from self._segment_faults(claimed.path.segments, proven.path.segments)

    def _segment_faults(self, stated: Sequence[PathSegment], found: Sequence[PathSegment]) -> Iterator[str]:
        lowers, uppers = self._widened([(segment.lower, segment.upper) for segment in found])
        places = np.array([knot.z for knot in self._knots]) + self._offset
        for segment in stated:
            first, last = np.searchsorted(places, [segment.lower, segment.upper])
            floor = 2 * max(knot.pair.floor for knot in self._knots[max(first - 1, 0) : last + 1])
            near = np.flatnonzero((lowers <= segment.upper) & (uppers >= segment.lower)).tolist()
            alike = [
                (other.lower, other.upper)
                for other in map(found.__getitem__, near)
                if segment.verdict in (other.verdict, "undecided")
                and (other.gap_bound <= segment.gap_bound or agree(segment.gap_bound, other.gap_bound, floor))
            ]
            if span := self._first_beyond([(segment.lower, segment.upper)], alike, points=False):
                yield f"The knots do not bear out the verdict or the gap bound on {span}."
                return

    def _widened(self, spans: Sequence[Span]) -> tuple[Floats, Floats]:
        ends = np.array(spans, dtype=np.float64).reshape(-1, 2)
        margins = (
            self._tolerance + 1e-7 * np.abs(ends - self._claimed.prediction) + 2 * ROUNDING * np.abs(ends)
        )
        margins[np.isinf(ends)] = 0.0
        return ends[:, 0] - margins[:, 0], ends[:, 1] + margins[:, 1]

    def _first_beyond(self, spans: Sequence[Span], cover: Sequence[Span], points: bool = True) -> str | None:
        """The first part of `spans` that `cover` misses, even if that is a single point."""
        lowers, uppers = self._widened(cover)
        widened = union(zip(lowers.tolist(), uppers.tolist(), strict=True))
        missed = difference(spans, widened)
        if points:
            missed += [(a, b) for a, b in spans if a == b and not clip(widened, a, b)]
        elif not cover:
            missed = [(a, b) for a, b in missed if b - a > self._tolerance]
        return f"[{missed[0][0]:.8g}, {missed[0][1]:.8g}]" if missed else None
