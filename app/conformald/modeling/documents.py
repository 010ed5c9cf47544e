"""Between the engine's sets and their JSON form, in which an infinite end is null."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from conformald.conformal import CertifiedSet, Interval, Path, PathKnot, PathSegment
from conformald.modeling.answering.sets import SetTable, slack
from conformald.notices import Notice
from conformald.schemas.answers import Prediction, SolvedPath, Span

_LARGEST = sys.float_info.max


def finite(gap: float) -> float:
    """A gap that JSON can carry: one that overflowed becomes the largest float."""
    return gap if gap <= _LARGEST else _LARGEST


def or_null(value: float) -> float | None:
    return value if -_LARGEST <= value <= _LARGEST else None


def results(table: SetTable, position: int) -> list[dict[str, Any]]:
    """The fields of the row's `Prediction` at each alpha, but for the model's name and version."""
    notices = table.notices.get(position, ())
    levels: Sequence[float | None] = table.effective_alphas or [None] * len(table.alphas)
    return [
        prediction_fields(found, notices) | {"effective_alpha": level}
        for found, level in zip(table.sets(position), levels, strict=True)
    ]


def prediction_fields(found: CertifiedSet, notices: Sequence[Notice]) -> dict[str, Any]:
    """The fields of a `Prediction` but for its model, as plain data, which validate fastest."""
    intervals = _spans(found.intervals)
    return {
        "alpha": found.alpha,
        "prediction": found.prediction,
        "lower": intervals[0]["lower"] if intervals else None,
        "upper": intervals[-1]["upper"] if intervals else None,
        "empty": not intervals,
        "intervals": intervals,
        "certificate": {
            "encloses": found.encloses,
            "searched": _span(*found.searched),
            "inner": _spans(found.inner),
            "slack": or_null(slack(found)),
            "epsilon": finite(found.epsilon),
            "max_gap": finite(found.max_gap),
            "solves": found.solves,
            "approximate": None if found.approximate is None else _spans(found.approximate),
            "path": None if found.path is None else _path_fields(found.path),
        },
        "warnings": [
            {"code": notice.code, "message": notice.message} for notice in (*notices, *found.notices)
        ],
    }


def _span(lower: float, upper: float) -> dict[str, float | None]:
    return {"lower": or_null(lower), "upper": or_null(upper)}


def _spans(intervals: Iterable[Interval]) -> list[dict[str, float | None]]:
    return [_span(lower, upper) for lower, upper in intervals]


def _path_fields(path: Path) -> dict[str, Any]:
    return {
        "knots": [
            {
                "z": knot.z,
                "gap": finite(knot.gap),
                "coef": None if knot.coef is None else knot.coef.tolist(),
                "intercept": knot.intercept,
                "dual": None if knot.dual is None else knot.dual.tolist(),
            }
            for knot in path.knots
        ],
        "segments": [
            {
                **_span(segment.lower, segment.upper),
                "gap_bound": or_null(segment.gap_bound),
                "verdict": segment.verdict,
            }
            for segment in path.segments
        ],
    }


def claimed_set(answer: Prediction) -> CertifiedSet:
    """The inverse of `prediction_fields`."""
    certificate = answer.certificate
    return CertifiedSet(
        alpha=answer.effective_alpha or answer.alpha,
        prediction=answer.prediction,
        intervals=tuple(map(_interval, answer.intervals)),
        inner=tuple(map(_interval, certificate.inner)),
        searched=_interval(certificate.searched),
        encloses=certificate.encloses,
        epsilon=certificate.epsilon,
        max_gap=certificate.max_gap,
        solves=certificate.solves,
        approximate=None
        if certificate.approximate is None
        else tuple(map(_interval, certificate.approximate)),
        path=None if certificate.path is None else _claimed_path(certificate.path),
        notices=tuple(Notice(warning.code, warning.message) for warning in answer.warnings),
    )


def _interval(span: Span) -> Interval:
    return Interval(
        -math.inf if span.lower is None else span.lower, math.inf if span.upper is None else span.upper
    )


def _claimed_path(path: SolvedPath) -> Path:
    knots = (
        PathKnot(
            knot.z,
            knot.gap,
            np.array(knot.coef, dtype=float),
            knot.intercept,
            np.array(knot.dual, dtype=float),
        )
        for knot in path.knots
    )
    segments = (
        PathSegment(
            *_interval(segment), math.inf if segment.gap_bound is None else segment.gap_bound, segment.verdict
        )
        for segment in path.segments
    )
    return Path(tuple(knots), tuple(segments))
