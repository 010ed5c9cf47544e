"""A trial of a model's settings: tune and fit again without some rows, then predict those."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.conformal import REAL_LINE, Interval
from conformald.conformal.intervals import clip
from conformald.errors import InvalidInput
from conformald.modeling.answering.baselines import SplitConformal, oracle_intervals
from conformald.modeling.answering.outcomes import Outcomes
from conformald.modeling.answering.predicting import Predictor
from conformald.modeling.answering.queries import Queries, by_fit
from conformald.modeling.answering.sets import SetTable
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.fitting import fit_table
from conformald.modeling.groups import Groups
from conformald.modeling.limits import ModelLimits
from conformald.modeling.model_notices import proof_notices
from conformald.notices import Notice
from conformald.schemas.answers import MethodResult
from conformald.schemas.base import WarningMessage
from conformald.schemas.kinds import EvaluatedMethod
from conformald.schemas.model_settings import ModelSettings
from conformald.schemas.questions import EvaluateRequest, SetRequest
from conformald.tables import Table

_DEFAULT_MOST_TEST_ROWS = 200
_FEWEST_TRAINING_ROWS = 2  # split conformal needs one to fit and one to rank

Sets = Sequence[Sequence[Sequence[tuple[float, float]]]]  # by row, then by alpha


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
    half, tuning = (len(rest) + 1) // 2, "holdout" if settings.is_learnt else "all"
    split = SplitConformal(
        fit_table(_take(table, rest[:half]), settings.model_copy(update={"tuning": tuning}), limits),
        _take(table, rest[half:]),
    )
    fit_seconds = watch.lap()
    split_trial = _Trial("split", _as_sets(split.intervals(test, alphas), settings), fit_seconds, watch.lap())
    del split

    def full(method: EvaluatedMethod, chosen: ModelSettings) -> tuple[Fitted, _Trial, Floats]:
        fitted = fit_table(_take(table, rest), chosen, limits)
        fitted.engine.warm()
        fit_seconds = watch.lap()
        sets, predictions = _full_sets(fitted, test, alphas, limits)
        return fitted, _Trial(method, sets, fit_seconds, watch.lap()), predictions

    linear = [full("linear", settings.unlearnt())[1]] if settings.is_learnt else []
    fitted, own, predictions = full("full", settings)
    oracle = _as_sets(oracle_intervals(fitted, test, alphas, limits), settings)
    trials = [own, split_trial, _Trial("oracle", oracle, own.fit_seconds, watch.lap()), *linear]

    results, slices, groups = [], [], Groups(test, problem.recipe.group_column)
    for index, alpha in enumerate(alphas):
        judged = [Outcomes([row[index] for row in trial.sets], test.target) for trial in trials]
        results += [
            outcomes.result(trial.method, alpha, trial.fit_seconds, trial.seconds / n_test)
            for trial, outcomes in zip(trials, judged, strict=True)
        ]
        slices += judged[0].slices(alpha, predictions, None if settings.group_by is None else groups)
    return {
        "n_train": len(rest),
        "n_test": n_test,
        "results": results,
        "slices": slices,
        "held_out": Outcomes([row[0] for row in own.sets], test.target).rows(predictions),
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


def _take(table: Table, rows: Ints) -> Table:
    return replace(table, cells=table.cells[rows], target=table.target[rows])


def _as_sets(intervals: list[list[Interval]], settings: ModelSettings) -> Sets:
    bounds = REAL_LINE if settings.bounds is None else settings.bounds.ends
    return [[clip([interval], *bounds) for interval in row] for row in intervals]


def _full_sets(fitted: Fitted, test: Table, alphas: list[float], limits: ModelLimits) -> tuple[Sets, Floats]:
    """With each row's point prediction."""
    predictor, n_rows = Predictor(fitted.problem, SetRequest(), limits), len(test.target)
    table = SetTable.empty(n_rows, alphas)
    for part in by_fit(fitted, Queries(test.cells, test.columns), limits):
        predictor.fill(table, part)
    sets = [table.sets(row) for row in range(n_rows)]
    return [[found.intervals for found in row] for row in sets], np.array([row[0].prediction for row in sets])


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
