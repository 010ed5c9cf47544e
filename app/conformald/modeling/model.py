"""A fitted model, and the questions that it answers."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from conformald.errors import InvalidInput
from conformald.modeling.answering.evaluation import evaluate
from conformald.modeling.answering.observing import observe
from conformald.modeling.answering.predicting import Predictor, p_value_bounds
from conformald.modeling.answering.queries import QueryReader, by_fit
from conformald.modeling.answering.sets import SetTable
from conformald.modeling.describing import describe, summarise
from conformald.modeling.documents import results
from conformald.modeling.fitting import fit_table
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import LARGEST
from conformald.modeling.model_notices import proof_notices
from conformald.modeling.state import ModelState, pack, unpack
from conformald.schemas.answers import (
    BatchAnswer,
    Evaluation,
    ObservationsAnswer,
    Prediction,
    PValueBounds,
    PValuesAnswer,
)
from conformald.schemas.base import WarningMessage
from conformald.schemas.description import ModelDescription, ModelSummary
from conformald.schemas.model_settings import ModelSettings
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
        self._fitted = unpack(state)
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
        return summarise(self._fitted, self._name, self._version)

    def describe(self) -> ModelDescription:
        return describe(self._fitted, self._name, self._version)

    @property
    def known(self) -> KnownColumns:
        """What to read rows against."""
        return self._reader.known

    def sets(
        self, rows: EncodedRows, alphas: Sequence[float], options: SetRequest, first_row: int = 0
    ) -> SetTable:
        """The sets of rows that a request numbers from `first_row`."""
        queries, notices = self._reader.read(rows, first_row)
        table = SetTable.empty(len(rows.cells), alphas, options.epsilon, first_row, notices)
        predictor = Predictor(self._fitted.problem, options, self._limits)
        for part in by_fit(self._fitted, queries, self._limits):
            self._reader.add_notices(part, notices)
            predictor.fill(table, part)
        return table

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
        self._limits.enforce(
            "max_candidates", len(request.candidates), "candidates", "Ask for fewer at a time."
        )
        self._check_candidates(request.candidates)
        queries, notices = self._reader.read(encode_rows(self.known, [request.x], field="x"))
        (part,) = by_fit(self._fitted, queries, self._limits)
        self._reader.add_notices(part, notices)
        bounds = p_value_bounds(part, request.candidates, request.side).tolist()
        return PValuesAnswer(
            **self._origin,
            warnings=WarningMessage.from_notices([*notices.get(0, ()), *proof_notices(part.fitted)]),
            p_values=[
                PValueBounds(z=z, lower=lower, upper=upper)
                for z, (lower, upper) in zip(request.candidates, bounds, strict=True)
            ],
        )

    def observe(self, request: ObservationsRequest) -> tuple[ModelState, ObservationsAnswer]:
        """The state after learning the rows, and an answer that bears the next version."""
        fitted, fields = observe(self._fitted, self._reader, request, self._limits)
        return pack(fitted), ObservationsAnswer(model=self._name, version=self._version + 1, **fields)

    def evaluate(self, request: EvaluateRequest) -> Evaluation:
        fields = evaluate(self._fitted.problem, request, self._limits)
        return Evaluation(**self._origin, **fields)

    def _check_candidates(self, candidates: list[float]) -> None:
        values = np.array(candidates)
        refused, rule = np.abs(values) > LARGEST, f"within ±{LARGEST:g}"
        target_map = self._fitted.problem.recipe.target_map
        if target_map.floor > -np.inf:
            refused = values <= target_map.floor
            rule = f"above {target_map.floor:g}, as the model has `target_transform: {target_map.kind}`"
        if refused.any():
            index = int(refused.argmax())
            raise InvalidInput(
                "invalid_candidate", f"candidates[{index}] is {candidates[index]:g}. Give candidates {rule}."
            )
