"""A fitted model, and the questions that it answers."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.modeling.answering.distribution import distribution
from conformald.modeling.answering.evaluation import evaluate
from conformald.modeling.answering.observing import observe, read_observations
from conformald.modeling.answering.predicting import Predictor, p_value_bounds
from conformald.modeling.answering.queries import QueriesOfFit, QueryReader, by_fit
from conformald.modeling.answering.row_notices import RowNotices
from conformald.modeling.answering.sets import SetTable
from conformald.modeling.describing import describe, summarise
from conformald.modeling.documents import finite, results
from conformald.modeling.fitting import fit_table
from conformald.modeling.history import History
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import LARGEST
from conformald.modeling.model_notices import proof_notices
from conformald.modeling.state import ModelState, extended, pack, unpack
from conformald.modeling.targets import Identity, TargetMap
from conformald.notices import Notice
from conformald.schemas.answers import (
    BatchAnswer,
    Evaluation,
    ObservationsAnswer,
    Prediction,
    PValueBounds,
    PValuesAnswer,
    RowPValue,
)
from conformald.schemas.base import WarningMessage
from conformald.schemas.description import ModelDescription, ModelSummary
from conformald.schemas.distribution import Distribution, DistributionRequest
from conformald.schemas.model_settings import ModelSettings
from conformald.schemas.monitoring import Monitor
from conformald.schemas.questions import (
    BatchRequest,
    EvaluateRequest,
    ObservationsRequest,
    PredictRequest,
    PValuesRequest,
    SetRequest,
)
from conformald.tables import EncodedRows, KnownColumns, Table, encode_rows

_DEFAULT_LIMITS = ModelLimits()


def fit_model(table: Table, settings: ModelSettings, limits: ModelLimits = _DEFAULT_LIMITS) -> ModelState:
    """Choose what the settings leave open, and fit."""
    return pack(fit_table(table, settings, limits))


class Model:
    """A stored model. It never tunes, and never changes its state, whose arrays may be read-only."""

    def __init__(
        self, state: ModelState, name: str, version: int, limits: ModelLimits = _DEFAULT_LIMITS
    ) -> None:
        self._state, self._fitted = state, unpack(state)
        self._history = History(state.history)
        self._name = name
        self._version = version
        self._limits = limits
        self._origin: dict[str, Any] = {"model": name, "version": version}

    @cached_property
    def _reader(self) -> QueryReader:
        return QueryReader(self._fitted)

    def warm(self) -> None:
        """Build now what the first query would otherwise wait for."""
        _ = self._reader
        self._fitted.engine.warm()

    def summary(self) -> ModelSummary:
        return summarise(self._fitted, self._history, self._name, self._version)

    def describe(self) -> ModelDescription:
        return describe(self._fitted, self._history, self._name, self._version)

    @property
    def known(self) -> KnownColumns:
        """What to read rows against."""
        return self._reader.known

    @property
    def row_wise(self) -> bool:
        """Whether `sets` gives a row the very same bits, whatever rows are with it."""
        return self._fitted.problem.recipe.learnt is None and self._fitted.engine.row_wise

    def sets(
        self, rows: EncodedRows, alphas: Sequence[float], options: SetRequest, first_row: int = 0
    ) -> SetTable:
        """The sets of rows that a request numbers from `first_row`."""
        queries, notices = self._reader.read(rows, first_row)
        table = SetTable.empty(len(rows.cells), alphas, options.epsilon, first_row, notices)
        if options.adapt:
            table.effective_alphas = self._adapted(alphas, options)
        predictor = Predictor(self._fitted.problem, options, self._limits)
        for part in by_fit(self._fitted, queries, self._limits):
            self._add_notices(part, notices, predictor.fill(table, part))
        return table

    def predictions(self, rows: EncodedRows) -> Floats:
        """Point predictions, with no set."""
        found = np.empty(len(rows.cells))
        for part in by_fit(self._fitted, self._reader.read(rows)[0], self._limits):
            found[part.positions] = part.predictions
        return found

    def predict(self, request: PredictRequest) -> Prediction:
        table = self.sets(encode_rows(self.known, [request.x], field="x"), [request.alpha], request)
        return Prediction.model_validate(self._origin | results(table, 0)[0])

    def predict_batch(self, request: BatchRequest, first_row: int = 0) -> BatchAnswer:
        self._limits.enforce_batch(request)
        rows = encode_rows(self.known, request.rows, first_row=first_row)
        table = self.sets(rows, request.alphas, request, first_row)
        found = [
            self._origin | {"row": first_row + position} | fields
            for position in range(len(request.rows))
            for fields in results(table, position)
        ]
        return BatchAnswer.model_validate(self._origin | {"results": found})

    def p_values(self, request: PValuesRequest) -> PValuesAnswer:
        self._check_candidates(request.candidates, "candidates", self._fitted.problem.recipe.target_map)
        part, notices = self._one_query(request.x)
        bounds = p_value_bounds(part, request.candidates, request.side).tolist()
        return PValuesAnswer(
            **self._origin,
            warnings=WarningMessage.from_notices([*notices, *proof_notices(part.fitted)]),
            p_values=[
                PValueBounds(z=z, lower=lower, upper=upper)
                for z, (lower, upper) in zip(request.candidates, bounds, strict=True)
            ],
        )

    def distribution(self, request: DistributionRequest) -> Distribution:
        self._limits.enforce("max_alphas", len(request.levels), "levels", "Ask for fewer at a time.")
        self._check_candidates(request.thresholds, "thresholds", Identity())
        part, about_row = self._one_query(request.x)
        fields, about_sets = distribution(part, request, self._limits)
        notices = {notice.code: notice for notice in (*about_sets, *proof_notices(part.fitted))}.values()
        return Distribution(
            **self._origin, warnings=WarningMessage.from_notices([*about_row, *notices]), **fields
        )

    def monitor(self) -> Monitor:
        notices = [*self._history.notices, *proof_notices(self._fitted)]
        return Monitor(
            **self._origin, warnings=WarningMessage.from_notices(notices), **self._history.report()
        )

    def observe(self, request: ObservationsRequest) -> tuple[ModelState, ObservationsAnswer]:
        """The state after learning the rows, and an answer that bears the next version."""
        rows = read_observations(self._fitted.problem, self._reader, request, self._limits)
        learnt = observe(self._fitted, self._reader, rows, request.epsilon, self._limits)
        fitted, (lower, upper) = learnt.fitted, learnt.p_values.T.tolist()
        history = History(np.concatenate([self._history.p_values, upper]))
        notices = [*rows.notices, *history.notices, *proof_notices(fitted)]
        answer = ObservationsAnswer(
            model=self._name,
            version=self._version + 1,
            warnings=WarningMessage.from_notices(notices),
            n_rows=len(fitted.problem.target),
            n_scored=fitted.problem.n_scored,
            refits=learnt.refits,
            gap=finite(fitted.fit.gap),
            p_values=[
                RowPValue(row=row, z=z, lower=low, upper=high)
                for row, z, low, high in zip(
                    rows.kept.tolist(), rows.target.tolist(), lower, upper, strict=True
                )
            ],
        )
        return extended(self._state, fitted, history.p_values, reencoded=learnt.reencoded), answer

    def evaluate(self, request: EvaluateRequest) -> Evaluation:
        fields = evaluate(self._fitted.problem, request, self._limits)
        return Evaluation(**self._origin, **fields)

    def _add_notices(self, part: QueriesOfFit, notices: RowNotices, leverages: Floats | None = None) -> None:
        self._reader.add_notices(part, notices, leverages)
        for notice in self._history.notices:
            notices.add(notice, part.positions)

    def _one_query(self, x: object) -> tuple[QueriesOfFit, list[Notice]]:
        queries, notices = self._reader.read(encode_rows(self.known, [x], field="x"))
        (part,) = by_fit(self._fitted, queries, self._limits)
        self._add_notices(part, notices)
        return part, notices.by_row.get(0, [])

    def _adapted(self, alphas: Sequence[float], options: SetRequest) -> list[float]:
        if options.side != "both":
            raise InvalidInput(
                "invalid_adapt",
                "`adapt` follows the misses of two-sided sets, so it cannot steer a one-sided one. "
                "Leave out `side` or `adapt`.",
            )
        for notice in proof_notices(self._fitted):
            raise InvalidInput("invalid_adapt", f"`adapt` needs the observations' p-values. {notice.message}")
        return [self._history.effective_alpha(alpha) for alpha in alphas]

    def _check_candidates(self, candidates: list[float], field: str, target_map: TargetMap) -> None:
        self._limits.enforce("max_candidates", len(candidates), field, "Ask for fewer at a time.")
        values = np.array(candidates)
        refused, rule = np.abs(values) > LARGEST, f"within ±{LARGEST:g}"
        if target_map.floor > -np.inf:
            refused = values <= target_map.floor
            rule = f"above {target_map.floor:g}, as the model has `target_transform: {target_map.kind}`"
        if refused.any():
            index = int(refused.argmax())
            raise InvalidInput(
                "invalid_candidate", f"{field}[{index}] is {candidates[index]:g}. Give {field} {rule}."
            )
