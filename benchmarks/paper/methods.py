"""The ways to a prediction set that are compared. Each starts from the rows alone, with no fit at hand."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from benchmarks.paper.data import Draw
from conformald.conformal import REAL_LINE, CertifiedSet, Engine, Interval, SetOptions, rank_needed
from conformald.conformal.intervals import Span, clip, difference
from conformald.optim import Solution, solve

ALPHA = 0.1


def covers(spans: Sequence[Span], value: float) -> bool:
    return any(lower <= value <= upper for lower, upper in spans)


def oracle(draw: Draw, alphas: Sequence[float]) -> list[Span]:
    """Around a fit that is told the true target. It covers exactly when the exact full set does."""
    return _refitted(draw, draw.truth, alphas)[0]


def split(draw: Draw, alphas: Sequence[float]) -> list[Span]:
    half = draw.target.size // 2
    coef = solve(draw.design[:half], draw.target[:half], draw.objective).coef
    scores = np.abs(draw.target[half:] - draw.design[half:] @ coef)
    return _around(float(draw.query @ coef), np.append(scores, math.inf), alphas)


def adaptive(draw: Draw, alphas: Sequence[float], share: float | None = None) -> list[CertifiedSet]:
    return _certified(draw, alphas, SetOptions(epsilon=share and draw.epsilon(share)))


def grid(draw: Draw, alphas: Sequence[float], share: float, bounds: Interval = REAL_LINE):
    """At ε = share·‖y‖², with the limit on knots lifted."""
    return _certified(draw, alphas, SetOptions(draw.epsilon(share), "grid", bounds=bounds, max_knots=10**9))


def far_knots(draw: Draw, share: float, bounds: Interval | None = None) -> Span:
    """The rule of the authors' scripts: step outwards, judge each step at its far end, and take the hull."""
    fit = solve(draw.design, draw.target, draw.objective)
    lowest, highest = bounds or (draw.target.min(), draw.target.max())
    prediction, step, pieces = float(draw.query @ fit.coef), math.sqrt(2 * 0.9 * draw.epsilon(share)), []
    for end, signed_step in ((lowest, -step), (highest, step)):
        start = fit
        for near, far in pairwise([*np.arange(prediction, end, signed_step), end]):
            spans, start = _refitted(draw, far, [ALPHA], start)
            pieces += clip(spans, *sorted((near, far)))
    ends = [end for piece in pieces for end in piece] or [prediction]
    return min(ends), max(ends)


def _certified(draw: Draw, alphas: Sequence[float], options: SetOptions) -> list[CertifiedSet]:
    fit = solve(draw.design, draw.target, draw.objective)
    return Engine(draw.design, draw.target, draw.objective, fit).predict(draw.query, alphas, options)


def _refitted(draw: Draw, candidate: float, alphas: Sequence[float], start: Solution | None = None):
    design, target = np.vstack([draw.design, draw.query]), np.append(draw.target, candidate)
    fit = solve(design, target, draw.objective, start=start)
    fitted = design @ fit.coef
    return _around(float(fitted[-1]), np.abs(target - fitted), alphas), fit


def _around(centre: float, scores: np.ndarray, alphas: Sequence[float]) -> list[Span]:
    """One of the scores stands for the query's. The padding keeps inside a target that sets the radius."""
    ordered = np.sort(scores)
    radii = [float(ordered[-1 - rank_needed(alpha, scores.size - 1)]) + 1e-14 for alpha in alphas]
    return [(centre - radius, centre + radius) for radius in radii]


def check_enclosure(draw: Draw, found: CertifiedSet, belongs: bool) -> None:
    """Stop the run if a certificate contradicts the oracle about the true target."""
    if covers([found.searched], draw.truth) and not (
        covers(found.inner, draw.truth) <= belongs <= covers(found.intervals, draw.truth)
    ):
        raise AssertionError(f"The oracle says {belongs} of {draw.truth}, against {found}.")


def check_agreement(first: CertifiedSet, second: CertifiedSet) -> None:
    """Stop the run if one answer rules out what another proves to belong."""
    for one, other in ((first, second), (second, first)):
        if difference(clip(one.inner, *other.searched), other.intervals):
            raise AssertionError(f"The inner set of {one} leaves the outer set of {other}.")
