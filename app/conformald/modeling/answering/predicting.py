"""Certified sets for queries, in the target's own units."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from conformald.arrays import Floats
from conformald.conformal import REAL_LINE, CertifiedSet, Interval, SetOptions
from conformald.conformal.intervals import length
from conformald.conformal.results import plain_set
from conformald.modeling.answering.queries import QueriesOfFit
from conformald.modeling.answering.sets import SetTable, path_values, slack
from conformald.modeling.fitted import EncodedTable
from conformald.modeling.limits import ModelLimits
from conformald.modeling.targets import FittedScale
from conformald.notices import Notice
from conformald.schemas.kinds import Side
from conformald.schemas.questions import SetRequest

_SLACK_SHARE = SetOptions().slack_share
# The way back can stretch the slack at a set's end more than the set. This allows for most of it.
_HEADROOM = 0.25
_MOST_TIGHTENINGS = 3
_ROUNDED = (0, -1, 1, 1, -1)  # the prediction, the outer ends and the inner ends
_SAY_WHY = ("alpha_too_small", "tail_unproven")
_UNBOUNDED = Notice(
    "unbounded_set",
    "The set has no end, because the fit can follow this row's target wherever it goes: the training rows "
    "say too little about its combination of values. Add rows like it, use fewer features or a stronger "
    "penalty, or give `bounds`.",
)
_ADAPTED_AWAY = Notice(
    "alpha_too_small",
    "After recent misses the adapted level is too small for the ranked rows to rule out any value, so the "
    "set is the whole line. It narrows again as observations are covered; a new fit on recent rows helps.",
)


class Predictor:
    """Turns the options of one request into sets."""

    def __init__(self, problem: EncodedTable, request: SetRequest, limits: ModelLimits) -> None:
        target_map, bounds = problem.recipe.target_map, request.bounds or problem.recipe.settings.bounds
        self.bounds = REAL_LINE if bounds is None else Interval(*bounds.ends)
        if self.bounds != REAL_LINE:
            FittedScale(target_map).fitted_bounds(self.bounds)
        most_knots, most_solves = limits.max_knots, limits.max_solves
        if request.detail == "witness":
            per_knot = len(problem.table.target) + problem.feature_map.width + 3
            limits.enforce_path(2 * per_knot)
            most_knots = min(most_knots, limits.max_path_values // per_knot)
            most_solves = min(most_solves, most_knots)
        self._limits, self._path_values = limits, 0
        self._options = SetOptions(
            epsilon=request.epsilon,
            method=request.method,
            side=request.side,
            detail=request.detail,
            slack_share=_SLACK_SHARE if target_map.is_identity else _SLACK_SHARE * _HEADROOM,
            max_solves=most_solves,
            max_knots=most_knots,
        )

    def options(self, scale: FittedScale) -> SetOptions:
        """What the engine is asked for the one row of that scale."""
        return replace(self._options, bounds=scale.fitted_bounds(self.bounds))

    def fill(self, table: SetTable, part: QueriesOfFit) -> Floats | None:
        """Put the sets of `part` in their places. Gives the rows' leverages, if they came as a by-product."""
        levels, leverages = table.effective_alphas or table.alphas, np.empty(len(part.design))
        numbers = part.fitted.engine.closed_form(part.design, levels, self._options, part.groups, leverages)
        unanswered: Sequence[int] = range(len(part.design))
        if numbers is not None:
            self._to_target_units(numbers, part.scale)
            if self._options.side == "both":  # an endless set needs its warning
                numbers[np.isinf(numbers)] = np.nan
            unanswered = np.flatnonzero(np.isnan(numbers).any(axis=(1, 2))).tolist()
            if self.bounds != REAL_LINE:
                self._cut(numbers, part, table)
            numbers[unanswered] = np.nan
            table.numbers[part.positions] = numbers
        for index in unanswered:
            sets = self.one_row(part, index, levels)
            if table.effective_alphas:
                sets = list(map(_as_asked, sets, table.alphas))
            table.others[int(part.positions[index])] = sets
            self._path_values += sum(map(path_values, sets))
            self._limits.enforce_path(self._path_values)
        return None if numbers is None else leverages

    def _to_target_units(self, numbers: Floats, scale: FittedScale) -> None:
        """In place. A set that overflows, or whose slack grows too large, is left to the search."""
        if scale.is_identity:
            return
        columns, was_open = numbers.T, np.isinf(numbers)
        for column, direction in zip(columns, _ROUNDED, strict=False):
            column[:] = scale.targets(column, direction)
        _, lower, upper, inner_lower, inner_upper, _ = columns
        with np.errstate(all="ignore"):
            loose = (inner_lower - lower) + (upper - inner_upper) > _SLACK_SHARE * (upper - lower)
        loose &= self._options.epsilon is None
        numbers[(loose | (inner_lower > inner_upper)).T | (np.isinf(numbers) > was_open).any(axis=2)] = np.nan

    def _cut(self, numbers: Floats, part: QueriesOfFit, table: SetTable) -> None:
        """In place, to the bounds. A set or an inner set that this empties is not a plain one."""
        np.maximum(numbers[..., 1:5:2], self.bounds.lower, out=numbers[..., 1:5:2])
        np.minimum(numbers[..., 2:5:2], self.bounds.upper, out=numbers[..., 2:5:2])
        for index in np.flatnonzero((numbers[..., 3] > numbers[..., 4]).any(axis=1)).tolist():
            found = zip(table.alphas, numbers[index].tolist(), strict=True)
            table.others[int(part.positions[index])] = [plain_set(*each, table.epsilon) for each in found]
            numbers[index] = np.nan

    def one_row(self, part: QueriesOfFit, index: int, alphas: Sequence[float]) -> list[CertifiedSet]:
        """Refine until the slack is small in the target's own units."""
        scale, group = part.scale.rows(slice(index, index + 1)), int(part.groups[index])
        options = self.options(scale)
        is_refined = not scale.map.is_identity and options.epsilon is None and options.method != "grid"
        for _ in range(1 + _MOST_TIGHTENINGS):
            found = part.fitted.engine.predict(part.design[index], alphas, options, group)
            sets = [scale.target_set(each, self.bounds) for each in found]
            if not is_refined or (excess := max(map(_excess_slack, sets))) <= 1:
                break
            options = replace(options, slack_share=options.slack_share / (2 * excess))
        return list(map(_explained, sets)) if options.side == "both" else sets


def _explained(found: CertifiedSet) -> CertifiedSet:
    """A two-sided set that is unbounded says why."""
    if length(found.intervals) < math.inf or any(n.code in _SAY_WHY for n in found.notices):
        return found
    return found._replace(notices=(*found.notices, _UNBOUNDED))


def _as_asked(found: CertifiedSet, alpha: float) -> CertifiedSet:
    """A set at an adapted level, under the alpha that was asked for."""
    notices = (
        _ADAPTED_AWAY if n.code == "alpha_too_small" and found.alpha < alpha else n for n in found.notices
    )
    return found._replace(alpha=alpha, notices=tuple(notices))


def _excess_slack(found: CertifiedSet) -> float:
    """The slack as a multiple of what is allowed, or 0 if more refining cannot help."""
    total = length(found.intervals)
    spent = any(notice.code in ("solve_budget", "slack_not_met") for notice in found.notices)
    if spent or found.encloses == "unproven" or not 0 < total < math.inf:
        return 0.0
    return slack(found) / total / _SLACK_SHARE


def p_value_bounds(part: QueriesOfFit, candidates: Sequence[float], side: Side = "both") -> Floats:
    """The lower and upper bound on each candidate's p-value, for the one row of `part`."""
    fitted = part.scale.fitted(np.array(candidates, dtype=float)).tolist()
    found = part.fitted.engine.p_values(part.design[0], fitted, side, int(part.groups[0]))
    return np.array([(p_value.lower, p_value.upper) for p_value in found])
