"""A trial of a model's settings: tune and fit again without some rows, then predict those."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import betaincinv

from conformald.arrays import Ints
from conformald.conformal import Interval
from conformald.conformal.intervals import length
from conformald.errors import InvalidInput
from conformald.modeling.answering.baselines import SplitConformal, oracle_intervals
from conformald.modeling.answering.predicting import Predictor
from conformald.modeling.answering.queries import Queries, by_fit
from conformald.modeling.answering.sets import SetTable
from conformald.modeling.documents import or_null
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.fitting import fit_table
from conformald.modeling.limits import ModelLimits
from conformald.modeling.model_notices import proof_notices
from conformald.notices import Notice
from conformald.schemas.answers import MethodResult, Span
from conformald.schemas.base import WarningMessage
from conformald.schemas.kinds import EvaluatedMethod
from conformald.schemas.questions import EvaluateRequest, SetRequest
from conformald.tables import Table

_DEFAULT_MOST_TEST_ROWS = 200
_FEWEST_TRAINING_ROWS = 2  # split conformal needs one to fit and one to rank
_CONFIDENCE = 0.95

Sets = Sequence[Sequence[Sequence[Interval]]]  # by row, then by alpha


@dataclass(frozen=True, slots=True)
class _Trial:
    method: EvaluatedMethod
    sets: Sets
    fit_seconds: float
    seconds: float


class _Stopwatch:
    def __init__(self) -> None:
        self._last = time.perf_counter()

    def lap(self) -> float:
        start, self._last = self._last, time.perf_counter()
        return self._last - start


def evaluate(problem: EncodedTable, request: EvaluateRequest, limits: ModelLimits) -> dict[str, Any]:
    """The fields of an `Evaluation`."""
    table, settings, alphas = problem.table, problem.recipe.settings, request.alphas
    limits.enforce_alphas(len(alphas))
    n_test = _test_size(len(table.target), request, limits)
    order = np.random.default_rng(request.seed).permutation(len(table.target))
    test, rest = _take(table, order[:n_test]), order[n_test:]

    watch = _Stopwatch()
    # Split conformal ranks none of the rows that it fits, so it may tune on all of them.
    half, tuned_on_all = (len(rest) + 1) // 2, settings.model_copy(update={"tuning": "all"})
    split = SplitConformal(
        fit_table(_take(table, rest[:half]), tuned_on_all, limits), _take(table, rest[half:])
    )
    fit_seconds = watch.lap()
    split_trial = _Trial("split", _as_sets(split.intervals(test, alphas)), fit_seconds, watch.lap())
    del split

    fitted = fit_table(_take(table, rest), settings, limits)
    fitted.engine.warm()
    fit_seconds = watch.lap()
    trials = [
        _Trial("full", _full_sets(fitted, test, alphas, limits), fit_seconds, watch.lap()),
        split_trial,
        _Trial(
            "oracle",
            _as_sets(oracle_intervals(fitted, test, alphas, limits)),
            fit_seconds,
            watch.lap(),
        ),
    ]
    results = [_result(trial, index, alpha, test) for index, alpha in enumerate(alphas) for trial in trials]
    return {
        "n_train": len(rest),
        "n_test": n_test,
        "results": results,
        "warnings": WarningMessage.from_notices([*_notices(results, n_test), *proof_notices(fitted)]),
    }


def _test_size(n_rows: int, request: EvaluateRequest, limits: ModelLimits) -> int:
    n_test = request.n_test or max(1, min(n_rows // 5, _DEFAULT_MOST_TEST_ROWS))
    limits.enforce("max_test_rows", n_test, "test rows", "Lower `n_test`.")
    limits.enforce("max_batch_size", n_test * len(request.alphas), "sets (n_test × alphas)", "Ask for fewer.")
    most = n_rows - _FEWEST_TRAINING_ROWS
    if n_test > most:
        remedy = f"Use an `n_test` of at most {most}." if most > 0 else "Add rows."
        raise InvalidInput(
            "too_few_rows",
            f"Holding out {n_test:,} of the model's {n_rows:,} rows leaves too few to fit. {remedy}",
        )
    return n_test


def _as_sets(intervals: list[list[Interval]]) -> Sets:
    return [[[interval] for interval in row] for row in intervals]


def _take(table: Table, rows: Ints) -> Table:
    return replace(table, cells=table.cells[rows], target=table.target[rows])


def _full_sets(fitted: Fitted, test: Table, alphas: Sequence[float], limits: ModelLimits) -> Sets:
    predictor = Predictor(fitted.problem, SetRequest(), limits)
    table = SetTable.empty(len(test.target), alphas, None, 0, {})
    for part in by_fit(fitted, Queries(test.cells, test.columns), limits):
        predictor.fill(table, part)
    return [[found.intervals for found in table.sets(row)] for row in range(len(test.target))]


def _result(trial: _Trial, index: int, alpha: float, test: Table) -> MethodResult:
    sets = [row[index] for row in trial.sets]
    covered = sum(
        any(lower <= truth <= upper for lower, upper in intervals)
        for intervals, truth in zip(sets, test.target.tolist(), strict=True)
    )
    lengths = np.array([length(intervals) for intervals in sets])
    return MethodResult(
        method=trial.method,
        alpha=alpha,
        coverage=covered / len(sets),
        coverage_interval=_clopper_pearson(covered, len(sets)),
        mean_length=or_null(float(np.sum(lengths / len(sets)))),
        median_length=or_null(float(np.median(lengths))),
        n_unbounded=int(np.isinf(lengths).sum()),
        fit_seconds=trial.fit_seconds,
        seconds_per_row=trial.seconds / len(sets),
    )


def _clopper_pearson(hits: int, trials: int) -> Span:
    tail = (1 - _CONFIDENCE) / 2
    return Span(
        lower=float(betaincinv(hits, trials - hits + 1, tail)) if hits > 0 else 0.0,
        upper=float(betaincinv(hits + 1, trials - hits, 1 - tail)) if hits < trials else 1.0,
    )


def _notices(results: list[MethodResult], n_test: int) -> list[Notice]:
    notices = []
    if n_test < 30:
        message = (
            f"With only {n_test} test rows the coverage figures are rough. Go by `coverage_interval`, "
            "or raise `n_test`."
        )
        notices.append(Notice("few_test_rows", message))
    if unbounded := dict.fromkeys(result.method for result in results if result.n_unbounded):
        message = (
            f"Some sets of {' and '.join(unbounded)} conformal are unbounded, mostly for want of rows. "
            "Compare `median_length`, or use a larger alpha."
        )
        notices.append(Notice("unbounded_sets", message))
    return notices
