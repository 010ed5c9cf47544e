"""The fields of an answer that follow from its question and from its own path. No proof is looked at."""

import math
import sys
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from conformald.arrays import Floats
from conformald.conformal import REAL_LINE, CertifiedSet, Interval, PathKnot, PathSegment
from conformald.conformal.intervals import Span, clip, union
from conformald.modeling.answering.sets import slack
from conformald.modeling.documents import finite, or_null
from conformald.modeling.targets import FittedScale
from conformald.modeling.targets.base import ROUNDING
from conformald.schemas.answers import Prediction
from conformald.schemas.questions import PredictRequest

_OVERFLOWED = 1e308  # versions differ in how far below the largest float they put such an end
_TINY = sys.float_info.min  # and an underflow is 0


def unasked(question: PredictRequest, answer: Prediction) -> Iterator[str]:
    """Signs that the answer is to another question."""
    certificate = answer.certificate
    if answer.alpha != question.alpha:
        yield f"The answer is for alpha {answer.alpha}, but the question has {question.alpha}."
    if question.adapt != (answer.effective_alpha is not None):
        yield "An answer has an `effective_alpha` exactly when its question has `adapt`."
    elif answer.effective_alpha is not None and not 0 < answer.effective_alpha < 1:
        yield "`effective_alpha` is not between 0 and 1."
    if (question.method == "grid") != (certificate.approximate is not None):
        yield "An answer has an `approximate` set exactly when its question has `method: grid`."
    if question.epsilon not in (None, certificate.epsilon):
        yield f"The answer is for epsilon {certificate.epsilon:g}, but the question has {question.epsilon:g}."


def summary_faults(question: PredictRequest, answer: Prediction, claimed: CertifiedSet) -> Iterator[str]:
    for name in ("intervals", "inner", "approximate"):
        ends = [end for interval in getattr(claimed, name) or () for end in interval]
        if ends != sorted(ends):
            yield f"`{name}` is not sorted and disjoint."
    spans = answer.intervals
    hull = (spans[0].lower, spans[-1].upper) if spans else (None, None)
    if (answer.lower, answer.upper, answer.empty) != (*hull, not spans):
        yield "`lower`, `upper` and `empty` do not describe `intervals`."
    stated, actual = answer.certificate.slack, or_null(slack(claimed))
    if stated != actual and (stated is None or actual is None or not math.isclose(stated, actual)):
        yield "`slack` is not the length of `intervals` less that of `inner`."
    if claimed.encloses == "unproven":
        return
    if (claimed.encloses == "everywhere") != (claimed.searched == REAL_LINE):
        yield "`encloses` and `searched` disagree."
    if claimed.max_gap > claimed.epsilon and all(
        notice.code != "epsilon_not_met" for notice in claimed.notices
    ):
        yield "The largest gap is above epsilon, and no warning says so."


class OwnPath:
    """An answer's path, which is on the fitted scale, beside its sets, which are in the target's units."""

    def __init__(self, claimed: CertifiedSet, scale: FittedScale, bounds: Interval, spread: float) -> None:
        """`spread` is that of the fitted targets."""
        assert claimed.path is not None
        self._claimed, self._scale, self._bounds = claimed, scale, bounds
        self._knots, self._segments = claimed.path.knots, claimed.path.segments
        # A learnt map is rebuilt by linear algebra, whose last digits depend on the machine.
        self._margin, self._share = (0.0, 0.0) if scale.is_identity else (1e-9 * spread, 1e-11)
        if scale.shift is not None and scale.unit is not None:
            self._margin += 1e-13 * abs((scale.shift / scale.unit).item())

    def predicted(self) -> Interval:
        """The values on the fitted scale that the prediction may stand for. An overflow stands for many."""
        stated = self._claimed.prediction
        lower, upper = (way * math.inf if way * stated > _OVERFLOWED else stated for way in (-1, 1))
        lower, upper = (min(lower, _OVERFLOWED), max(upper, -_OVERFLOWED))
        lower = self._scale.fitted(np.array([lower - _TINY]), -1).item()
        upper = self._scale.fitted(np.array([upper + _TINY]), 1).item()
        return self._widened([(lower, upper)], 1, self._share)[0]

    def at_prediction(self) -> PathKnot | None:
        """The knot that the prediction names, and that gives the query no weight."""
        lower, upper = self.predicted()
        weightless = (knot for knot in self._knots if np.asarray(knot.dual)[-1:].tolist() == [0])
        return next((knot for knot in weightless if lower <= knot.z <= upper), None)

    def faults(self, question: PredictRequest) -> Iterator[str]:
        claimed, segments = self._claimed, self._segments
        spans = [(segment.lower, segment.upper) for segment in segments]
        if any(a >= b for a, b in spans) or any(left[1] != right[0] for left, right in pairwise(spans)):
            yield "The segments do not adjoin in ascending order."
            return
        lowest = max(self._bounds.lower, self._scale.map.floor)
        searched = [
            span for span in clip([claimed.searched], lowest, self._bounds.upper) if span[0] < span[1]
        ]
        if not self._are(searched, union(spans)):
            yield "The segments do not span what is said to be searched."
        if not self._are(claimed.inner, _having(segments, "inside")):
            yield "`inner` is not what the segments give."
        kept = _having(segments, "inside", "undecided")
        # An adaptive search leaves open a piece that it did not see the end of. A point has no segment.
        beyond = [(end, end) for span in spans for end in span]
        if question.method == "adaptive" and kept:
            beyond += [(-math.inf, spans[0][0])] * (kept[0][0] == spans[0][0])
            beyond += [(spans[-1][1], math.inf)] * (kept[-1][1] == spans[-1][1])
        if not self._are(claimed.intervals, [] if claimed.encloses == "unproven" else kept, kept + beyond):
            yield "`intervals` is not what the segments give."
        yield from self._gap_faults(question)

    def _gap_faults(self, question: PredictRequest) -> Iterator[str]:
        claimed = self._claimed
        undecided = [segment.gap_bound for segment in self._segments if segment.verdict == "undecided"]
        if not undecided and all(segment.gap_bound == math.inf for segment in self._segments):
            return  # nothing was decided by a gap
        gaps = [knot.gap for knot in self._knots]
        least = finite(max(gaps + ([] if claimed.encloses == "unproven" else undecided), default=0.0))
        larger = (finite(segment.gap_bound) for segment in self._segments if segment.gap_bound > least)
        if claimed.max_gap not in (least, *larger):
            yield f"The largest gap is {least:.3g}, not the stated {claimed.max_gap:.3g}."
        if question.epsilon is None and claimed.epsilon != claimed.max_gap:
            yield "No epsilon was asked for, so `epsilon` must be the largest gap."

    def _are(self, stated: Sequence[Span], least: Sequence[Span], most: Sequence[Span] | None = None) -> bool:
        inward, outward = self._image(least, -1, self._bounds), self._image(most or least, 1, self._bounds)
        return _within(clip(inward, -_OVERFLOWED, _OVERFLOWED), stated) and _within(stated, outward)

    def _image(self, spans: Sequence[Span], outward: int, bounds: Interval) -> Sequence[Span]:
        """In the target's units, past all rounding in that direction."""
        moved = self._widened(spans, outward, self._share + ROUNDING)
        return self._scale.target_intervals(moved, outward, bounds)

    def _widened(self, spans: Sequence[Span], outward: int, share: float) -> list[Interval]:
        ends: Floats = np.array(spans, dtype=float).reshape(-1, 2)
        margins = self._margin + share * np.abs(np.where(np.isinf(ends), 0.0, ends))
        return [Interval(*span) for span in (ends + outward * margins * [-1, 1]).tolist()]


def _having(segments: Sequence[PathSegment], *verdicts: str) -> list[Span]:
    return union((segment.lower, segment.upper) for segment in segments if segment.verdict in verdicts)


def _within(spans: Sequence[Span], cover: Sequence[Span]) -> bool:
    return all(any(a <= lower and upper <= b for a, b in cover) for lower, upper in spans)
