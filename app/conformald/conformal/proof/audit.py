"""Checking a witness answer: every gap and verdict is recomputed from the knots, and nothing is solved."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from conformald.arrays import Floats
from conformald.conformal.intervals import Span, clip, difference, length, union
from conformald.conformal.proof.cells import Cell, Judge
from conformald.conformal.proof.conclusion import Conclusion, shifted_domain
from conformald.conformal.proof.covering import cover, grid_range
from conformald.conformal.proof.enclosure import Encloser
from conformald.conformal.proof.knots import Knot, base_knot, moved_gap
from conformald.conformal.proof.ranking import Ranking, rank_needed
from conformald.conformal.proof.training import Training
from conformald.conformal.results import REAL_LINE, CertifiedSet, PathKnot, SetOptions
from conformald.optim.design import AugmentedDesign
from conformald.optim.problem import ROUNDING, FitProblem, Pair
from conformald.schemas.kinds import ScoreKind

_FEASIBLE = 1e-9  # relative; what is left is repaired before the gap is computed


def audit(
    problem: FitProblem,
    score: ScoreKind,
    ranking: Ranking,
    query: Floats,
    claimed: CertifiedSet,
    options: SetOptions,
) -> list[str]:
    rank = rank_needed(claimed.alpha, ranking.rows.size)
    if rank == 0:
        whole = claimed.intervals == (options.bounds,)
        return [] if whole else ["At this alpha the exact set is the whole line, but the answer is not."]
    if claimed.encloses == "unproven":
        return ["The answer is marked unproven, so it has no enclosure to check."]
    stated = claimed.path.knots if claimed.path else ()
    design = AugmentedDesign(problem.design, query)
    if not stated or any(not _is_complete(knot, design) for knot in stated):
        return ['The answer has no witness for these data. Ask for it with "detail": "witness".']
    if any(left.z >= right.z for left, right in pairwise(stated)):
        return ["The knots are not in ascending order."]
    faults: list[str] = []
    knots = [_recomputed(problem, design, knot, faults) for knot in stated]
    at = int(np.argmin([abs(knot.z - claimed.prediction) for knot in stated]))
    if not math.isclose(stated[at].z, claimed.prediction, rel_tol=1e-14, abs_tol=1e-14) or (
        np.asarray(stated[at].dual)[-1] != 0
    ):
        faults.append("No knot shows that the prediction is that of the fit on the training rows.")
    if faults:
        return faults
    pair = knots[at].pair
    training = Training(problem, _certified(problem, pair.coef, pair.intercept, pair.dual[:-1]))
    base, z = base_knot(training, query), knots[at].z
    if abs(base.z - z) > training.resolution + base.pair.noise:
        return ["The prediction is not that of the fit on the training rows."]
    # This knot's gap comes from the training rows alone, so it allows for less rounding than a refit's.
    residuals = np.append(training.fit.residuals, z - base.fitted)
    knots[at] = Knot(
        z, base.pair._replace(residuals=residuals, gap=moved_gap(problem.objective.loss, base, z))
    )
    if faults := [
        f"The knot at {given.z:.8g} has a gap of {pair.gap:.3g}, not the stated {given.gap:.3g}."
        for given, (_, pair) in zip(stated, knots, strict=True)
        if not _agree(given.gap, pair.gap, pair.floor)
    ]:
        return faults
    if not (score == "gradient" or training.bounds_residuals):
        return ["The answer claims a proof, but no gap bounds the scores of this model."]
    judge = Judge(training, Encloser(training, query, True), ranking, [rank])
    cells = _grid_cells(judge, knots, options) if options.method == "grid" else cover(judge, knots)
    gaps = [PathKnot(knot.z + problem.offset, knot.pair.gap) for knot in knots]
    proven = Conclusion(training, cells, gaps, replace(options, detail="path"), True)
    floor = max(knot.pair.floor for knot in knots)
    return _compare(
        claimed, proven.certified(0, claimed.alpha, claimed.prediction), training.resolution, floor
    )


def _is_complete(knot: PathKnot, design: AugmentedDesign) -> bool:
    if knot.coef is None or knot.dual is None or knot.intercept is None:
        return False
    finite = (
        np.isfinite(knot.coef).all()
        and np.isfinite(knot.dual).all()
        and math.isfinite(knot.z + knot.intercept)
    )
    return bool(finite) and knot.coef.shape == (design.n_columns,) and knot.dual.shape == (design.n_rows,)


def _certified(problem: FitProblem, coef: Floats, intercept: float, dual: Floats) -> Pair:
    """The gap of this very dual if it is feasible to rounding, and of its repair otherwise."""
    repaired = problem.certify(coef, intercept, dual)
    correlations = problem.design.correlate(dual)
    if not _is_feasible(problem, dual, correlations):
        return repaired
    return problem.pair(coef, repaired.intercept, repaired.residuals, dual, correlations)


def _is_feasible(problem: FitProblem, dual: Floats, correlations: Floats) -> bool:
    """Each correlation is allowed its own rounding, which can be large beside a small strength."""
    (lowest, highest), penalty = problem.objective.loss.slope_range, problem.objective.penalty
    size = float(np.linalg.norm(dual))
    if dual.min() < lowest or dual.max() > highest:
        return False
    if any(abs(dual @ free) > 1e-13 * size * math.sqrt(dual.size) for free in problem.free_directions()):
        return False
    errors = ROUNDING * size * problem.design.column_norms
    nearby = (correlations, correlations - np.clip(correlations, -errors, errors))
    # Under total variation the constraint is on running sums, in which the errors add up.
    allowed = penalty.strength * (1 + 1e-13) + (float(errors.sum()) if penalty.frees_constants else 0.0)
    return penalty.l2 > 0 or min(map(penalty.dual_norm, nearby)) <= allowed


def _recomputed(base: FitProblem, design: AugmentedDesign, knot: PathKnot, faults: list[str]) -> Knot:
    coef, dual = np.array(knot.coef, dtype=np.float64), np.array(knot.dual, dtype=np.float64)
    z, intercept = knot.z - base.offset, (knot.intercept or 0.0) - base.offset
    if intercept and not base.objective.fit_intercept:
        faults.append(f"The knot at {knot.z:.8g} has an intercept, but the model has none.")
    pair = _certified(
        FitProblem(design, np.append(base.target, z), base.objective, base.offset), coef, intercept, dual
    )
    if not np.abs(pair.dual - dual).max() <= _FEASIBLE * np.abs(dual).max():
        faults.append(f"The dual of the knot at {knot.z:.8g} is not feasible.")
    return Knot(z, pair)


def _agree(stated: float, recomputed: float, floor: float) -> bool:
    """Two computations of one gap differ by less than the rounding that it allows for."""
    return stated == recomputed or abs(stated - recomputed) <= 1e-2 * min(stated, recomputed) + 0.5 * floor


def _grid_cells(judge: Judge, knots: list[Knot], options: SetOptions) -> list[Cell]:
    training = judge.training
    lower, upper = grid_range(training, shifted_domain(options.bounds, training.problem.offset))
    used = [
        knot for knot in knots if lower - training.resolution <= knot.z <= upper + training.resolution
    ] or knots
    borders = [lower, *((left.z + right.z) / 2 for left, right in pairwise(used)), upper]
    return [judge.around(knot, *ends) for knot, ends in zip(used, pairwise(borders), strict=True)]


def _compare(claimed: CertifiedSet, proven: CertifiedSet, resolution: float, floor: float) -> list[str]:
    """An answer holds if it says what the knots prove, up to the rounding of a second computation."""
    slack = length(difference(clip(proven.intervals, *proven.searched), proven.inner))
    # Capped, so that a long undecided stretch far away cannot excuse an error near the data.
    tolerance = 10 * resolution + min(1e-3 * slack, 1e3 * resolution)

    def uncovered(spans: tuple[Span, ...], cover: tuple[Span, ...]) -> list[Span]:
        return difference(spans, union((lower - tolerance, upper + tolerance) for lower, upper in cover))

    faults = []
    if missing := uncovered(proven.intervals, claimed.intervals):
        faults.append(f"The knots do not rule out {_describe(missing)}, which the answer leaves out.")
    if extra := uncovered(claimed.intervals, proven.intervals):
        faults.append(f"The answer includes {_describe(extra)}, which its own knots rule out.")
    if extra := uncovered(claimed.inner, proven.inner):
        faults.append(f"The knots do not prove that {_describe(extra)} belongs to the inner set.")
    if extra := uncovered((claimed.searched,), (proven.searched,)):
        faults.append(f"The proof does not cover {_describe(extra)}, which is said to be searched.")
    if (claimed.encloses == "everywhere") != (claimed.searched == REAL_LINE):
        faults.append("`encloses` and `searched` disagree.")
    if not _agree(claimed.max_gap, proven.max_gap, 2 * floor):
        faults.append(f"The largest gap is {proven.max_gap:.3g}, not the stated {claimed.max_gap:.3g}.")
    if claimed.max_gap > claimed.epsilon and all(
        notice.code != "epsilon_not_met" for notice in claimed.notices
    ):
        faults.append("The largest gap is above epsilon, and no warning says so.")
    if claimed.path and proven.path:
        for segment in claimed.path.segments:
            alike = tuple(
                (other.lower, other.upper)
                for other in proven.path.segments
                if other.lower <= segment.upper + tolerance
                and other.upper >= segment.lower - tolerance
                and segment.verdict in (other.verdict, "undecided")
                and (
                    other.gap_bound <= segment.gap_bound
                    or _agree(segment.gap_bound, other.gap_bound, 2 * floor)
                )
            )
            if wrong := uncovered(((segment.lower, segment.upper),), alike):
                faults.append(
                    f"The knots do not bear out the verdict or the gap bound on {_describe(wrong)}."
                )
                break
    return faults


def _describe(spans: list[Span]) -> str:
    return f"[{spans[0][0]:.8g}, {spans[0][1]:.8g}]"
