"""A problem with its engine, and the comparison of a certified set with brute force."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conformald.conformal import Engine, SetOptions
from conformald.optim import Objective, solve
from service_tests import reference
from service_tests.optim.families import LOSSES, generator, penalties, regression


@dataclass(frozen=True)
class Case:
    design: np.ndarray
    target: np.ndarray
    query: np.ndarray
    objective: Objective
    score: str = "residual"
    groups: np.ndarray | None = None

    @classmethod
    def random(cls, loss, penalty, rows=24, width=4, *, fit_intercept=True, seed=0, **settings):
        data = regression(generator(loss, penalty, rows, width, seed), rows, width)
        return cls(*data, Objective(LOSSES[loss], penalties(width)[penalty], fit_intercept), **settings)

    @cached_property
    def engine(self):
        fit = solve(self.design, self.target, self.objective)
        return Engine(
            self.design, self.target, self.objective, fit, score=self.score, rank_groups=self.groups
        )

    def predict(self, alpha=0.2, **options):
        return self.engine.predict(self.query, [alpha], SetOptions(**options))[0]

    def brute_force(self, side="both"):
        scored = None if self.groups is None else np.flatnonzero(self.groups == 0)
        return reference.BruteForce(
            self.design, self.target, self.objective, self.query, score=self.score, side=side, scored=scored
        )

    def gap_at(self, z, coef, intercept, dual):
        design, target = np.vstack([self.design, self.query]), np.append(self.target, z)
        return reference.duality_gap(design, target, self.objective, coef, intercept, dual)


def holds(intervals, z):
    return any(lower <= z <= upper for lower, upper in intervals)


def length(intervals):
    return sum(upper - lower for lower, upper in intervals)


def slack(answer):
    return length(answer.intervals) - length(answer.inner)


def notice_codes(answer):
    return {notice.code for notice in answer.notices}


def assert_certificate_holds(answer, exact, distances=(0.4, 3.0, 40.0), bounds=(-math.inf, math.inf)):
    """inner ⊆ exact ⊆ intervals: just past each end, where a false claim shows first, and at `distances`."""
    assert all(any(a <= lower and upper <= b for a, b in answer.intervals) for lower, upper in answer.inner)
    nudge = 10 * exact.accuracy
    candidates = [answer.prediction + sign * distance for distance in distances for sign in (-1, 1)]
    candidates += [z for lower, upper in answer.intervals for z in (lower - nudge, upper + nudge)]
    candidates += [z for lower, upper in answer.inner for z in (lower + nudge, upper - nudge)]
    compared = 0
    for z in candidates:
        claimed = holds(answer.intervals, z)
        covered = math.isfinite(z) and holds([answer.searched], z) and holds([bounds], z)
        if covered and claimed == holds(answer.inner, z):
            found = exact.contains(z, answer.alpha)
            assert found in (claimed, None), f"{z} is misjudged by {answer}"
            compared += found is not None
    return compared
