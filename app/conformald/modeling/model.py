"""A fitted model, and the questions that it answers."""

from functools import cached_property
from typing import Any

import numpy as np

from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.modeling.answering.evaluation import evaluate
from conformald.modeling.answering.observing import observe
from conformald.modeling.answering.predicting import Predictor, p_value_bounds
from conformald.modeling.answering.queries import QueryReader, shares
from conformald.modeling.describing import describe, summarise
from conformald.modeling.documents import path_values, prediction_fields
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
)
from conformald.tables import Table

_CHUNK_CELLS = 1 << 20  # of a batch's rows that are encoded at one time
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

    def predict(self, request: PredictRequest) -> Prediction:
        predictor = Predictor(self._fitted.problem, request, self._limits)
        queries, notices = self._reader.read([request.x], "x")
        (share,) = shares(self._fitted, queries, self._limits)
        self._reader.add_notices(share, notices)
        ((found,),) = predictor.sets(share, [request.alpha])
        fields = prediction_fields(found, notices.get(0, ()))
        return Prediction.model_validate({"model": self._name, "version": self._version, **fields})

    def predict_batch(self, request: BatchRequest, first_row: int = 0) -> BatchAnswer:
        """The sets of some rows of a batch, which are numbered from `first_row`."""
        self._limits.enforce_batch(request)
        problem = self._fitted.problem
        predictor = Predictor(problem, request, self._limits)
        origin = {"model": self._name, "version": self._version}
        by_row: dict[int, list[dict[str, Any]]] = {}
        n_path_values = 0
        step = max(1, _CHUNK_CELLS // max(1, problem.encoding.width, len(problem.table.columns)))
        for start in range(0, len(request.rows), step):
            checkpoint()
            queries, notices = self._reader.read(
                request.rows[start : start + step], "rows", first_row + start
            )
            for share in shares(self._fitted, queries, self._limits):
                self._reader.add_notices(share, notices)
                for position, sets in zip(
                    share.positions, predictor.sets(share, request.alphas), strict=True
                ):
                    if request.detail != "summary":
                        n_path_values += sum(map(path_values, sets))
                        self._limits.enforce_path(n_path_values)
                    row, about = queries.first_row + position, notices.get(position, ())
                    by_row[row] = [
                        {**origin, "row": row, **prediction_fields(found, about)} for found in sets
                    ]
        results = [fields for row in sorted(by_row) for fields in by_row[row]]
        return BatchAnswer.model_validate({**origin, "results": results})

    def p_values(self, request: PValuesRequest) -> PValuesAnswer:
        self._limits.enforce(
            "max_candidates", len(request.candidates), "candidates", "Ask for fewer at a time."
        )
        self._check_candidates(request.candidates)
        queries, notices = self._reader.read([request.x], "x")
        (share,) = shares(self._fitted, queries, self._limits)
        self._reader.add_notices(share, notices)
        bounds = p_value_bounds(share, request.candidates, request.side)
        return PValuesAnswer(
            model=self._name,
            version=self._version,
            warnings=WarningMessage.from_notices([*notices.get(0, ()), *proof_notices(share.fitted)]),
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
        return Evaluation(model=self._name, version=self._version, **fields)

    def _check_candidates(self, candidates: list[float]) -> None:
        values = np.array(candidates)
        refused, rule = np.abs(values) > LARGEST, f"within ±{LARGEST:g}"
        if self._fitted.problem.recipe.settings.target_transform == "log":
            refused, rule = values <= 0, "above 0, as the model has `target_transform: log`"
        if refused.any():
            index = int(refused.argmax())
            raise InvalidInput(
                "invalid_candidate", f"candidates[{index}] is {candidates[index]:g}. Give candidates {rule}."
            )
