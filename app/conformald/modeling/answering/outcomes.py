"""How some sets did against the true targets."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv

from conformald.arrays import Floats, Ints
from conformald.conformal.intervals import length
from conformald.modeling.documents import or_null
from conformald.modeling.groups import Groups
from conformald.schemas.answers import HeldOutRow, MethodResult, Slice, Span
from conformald.schemas.kinds import EvaluatedMethod, SliceKind

_CONFIDENCE = 0.95
_MOST_ROWS_SHOWN = 500


class Outcomes:
    def __init__(self, sets: Sequence[Sequence[tuple[float, float]]], targets: Floats) -> None:
        self._targets = targets
        pairs = zip(sets, targets.tolist(), strict=True)
        self._covered = np.array([any(low <= y <= high for low, high in pieces) for pieces, y in pairs])
        self._lengths = np.array([length(pieces) for pieces in sets])
        hulls = [(pieces[0][0], pieces[-1][1]) if pieces else (math.nan, math.nan) for pieces in sets]
        self._lower, self._upper = np.array(hulls).T

    def result(
        self, method: EvaluatedMethod, alpha: float, fit_seconds: float, seconds: float
    ) -> MethodResult:
        missed = np.maximum(np.maximum(self._lower - self._targets, self._targets - self._upper), 0)
        with np.errstate(over="ignore"):
            scores = self._upper - self._lower + 2 * missed / alpha
        return MethodResult(
            method=method,
            alpha=alpha,
            coverage=float(self._covered.mean()),
            coverage_interval=_clopper_pearson(int(self._covered.sum()), len(scores)),
            mean_length=_mean(self._lengths),
            median_length=or_null(float(np.median(self._lengths))),
            n_unbounded=int(np.isinf(self._lengths).sum()),
            fit_seconds=fit_seconds,
            seconds_per_row=seconds,
            interval_score=_mean(scores),
        )

    def slices(self, alpha: float, predictions: Floats, groups: Groups | None) -> list[Slice]:
        """Each fifth of the rows by prediction, then each group."""
        fifths = np.array_split(np.argsort(predictions, kind="stable"), min(5, len(predictions)))
        found = [
            self._slice(alpha, "prediction", " to ".join(map(_short, predictions[rows[[0, -1]]])), rows)
            for rows in fifths
        ]
        if groups is not None:
            for group, label in enumerate(groups.labels):
                found.append(self._slice(alpha, "group", label, np.flatnonzero(groups.ids == group)))
        return found

    def rows(self, predictions: Floats) -> list[HeldOutRow]:
        return [
            HeldOutRow(
                lower=or_null(self._lower[row]),
                upper=or_null(self._upper[row]),
                target=self._targets[row],
                prediction=predictions[row],
                covered=bool(self._covered[row]),
            )
            for row in range(min(len(predictions), _MOST_ROWS_SHOWN))
        ]

    def _slice(self, alpha: float, by: SliceKind, label: str | None, rows: Ints) -> Slice:
        hits = int(self._covered[rows].sum())
        return Slice(
            alpha=alpha,
            by=by,
            label=label,
            n_test=len(rows),
            coverage=hits / len(rows),
            coverage_interval=_clopper_pearson(hits, len(rows)),
            mean_length=_mean(self._lengths[rows]),
        )


def _short(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def _mean(values: Floats) -> float | None:
    return or_null(float(np.sum(values / len(values))))


def _clopper_pearson(hits: int, trials: int) -> Span:
    tail = (1 - _CONFIDENCE) / 2
    return Span(
        lower=float(betaincinv(hits, trials - hits + 1, tail)) if hits > 0 else 0.0,
        upper=float(betaincinv(hits + 1, trials - hits, 1 - tail)) if hits < trials else 1.0,
    )
