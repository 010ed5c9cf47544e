"""Certified sets for encoded rows, in the target's own units."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from conformald.arrays import Floats
from conformald.conformal import REAL_LINE, CertifiedSet, Engine, Interval, SetOptions
from conformald.conformal.intervals import length
from conformald.modeling.answering.queries import QueryGroup
from conformald.modeling.documents import slack
from conformald.modeling.fitted import EncodedTable
from conformald.modeling.limits import ModelLimits
from conformald.modeling.targets.log import exp_set, log_bounds
from conformald.schemas.kinds import Side
from conformald.schemas.questions import SetRequest

_SLACK_SHARE = SetOptions().slack_share
# The exponential stretches the slack at a set's upper end more than the set. This allows for most of it.
_LOG_HEADROOM = 0.25
_MOST_TIGHTENINGS = 3


class Predictor:
    """Turns the options of one request into sets."""

    def __init__(self, problem: EncodedTable, request: SetRequest, limits: ModelLimits) -> None:
        self._logarithmic = problem.recipe.settings.target_transform == "log"
        self._bounds = REAL_LINE
        if request.bounds is not None:
            lower, upper = request.bounds.lower, request.bounds.upper
            self._bounds = Interval(
                -math.inf if lower is None else lower, math.inf if upper is None else upper
            )
        most_knots = limits.max_knots
        if request.detail == "witness":
            per_knot = len(problem.table.target) + problem.encoding.width + 3
            limits.enforce_path(2 * per_knot)
            most_knots = min(most_knots, limits.max_path_values // per_knot)
        self.options = SetOptions(
            epsilon=request.epsilon,
            method=request.method,
            side=request.side,
            bounds=log_bounds(self._bounds) if self._logarithmic else self._bounds,
            detail=request.detail,
            slack_share=_SLACK_SHARE * _LOG_HEADROOM if self._logarithmic else _SLACK_SHARE,
            max_solves=min(limits.max_solves, most_knots)
            if request.detail == "witness"
            else limits.max_solves,
            max_knots=most_knots,
        )

    def sets(self, share: QueryGroup, alphas: Sequence[float]) -> Iterator[Sequence[CertifiedSet]]:
        """For each row, its set at each alpha."""
        engine, count = share.fitted.engine, len(alphas)
        # Paths come one row at a time, so that the caller can stop before they outgrow its limit.
        if len(share.design) == 1 or self.options.detail != "summary" or self._logarithmic:
            for row, group in zip(share.design, share.groups.tolist(), strict=True):
                if self._logarithmic:
                    yield self._exponentiated(engine, row, alphas, group)
                else:
                    yield engine.predict(row, alphas, self.options, group)
        else:
            found = list(engine.predict_many(share.design, alphas, self.options, share.groups))
            for start in range(0, len(found), count):
                yield found[start : start + count]

    def _exponentiated(
        self, engine: Engine, row: Floats, alphas: Sequence[float], group: int
    ) -> list[CertifiedSet]:
        """Refine the sets of logarithms until the slack is small in the target's own units."""
        options = self.options
        for _ in range(1 + _MOST_TIGHTENINGS):
            sets = [exp_set(found, self._bounds) for found in engine.predict(row, alphas, options, group)]
            excess = max(map(_excess_slack, sets))
            if excess <= 1 or options.epsilon is not None or options.method == "grid":
                break
            options = replace(options, slack_share=options.slack_share / (2 * excess))
        return sets


def _excess_slack(found: CertifiedSet) -> float:
    """The slack as a multiple of what is allowed, or 0 if more refining cannot help."""
    total = length(found.intervals)
    spent = any(notice.code in ("solve_budget", "slack_not_met") for notice in found.notices)
    if spent or found.encloses == "unproven" or not 0 < total < math.inf:
        return 0.0
    return slack(found) / total / _SLACK_SHARE


def p_value_bounds(
    share: QueryGroup, candidates: Sequence[float], side: Side = "both"
) -> list[tuple[float, float]]:
    """Bounds on the p-value of each candidate, in the target's units, for the one row of `share`."""
    fitted = share.fitted
    if fitted.problem.recipe.settings.target_transform == "log":
        candidates = [math.log(candidate) for candidate in candidates]
    found = fitted.engine.p_values(share.design[0], candidates, side, int(share.groups[0]))
    return [(p_value.lower, p_value.upper) for p_value in found]
