"""A model of the service, fitted and asked in this process."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Self, Unpack

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from conformald import modeling
from conformald.arrays import Floats
from conformald.client import ModelDescription, Monitor, Sets
from conformald.client.cells import Row, Values, as_cells, as_row, frame_columns, index_of, plain, records
from conformald.client.options import (
    AnyBounds,
    ColumnOptions,
    LossSettings,
    PenaltySettings,
    SetOptions,
    alpha_list,
    distribution_fields,
    spelt_out,
)
from conformald.client.results import RowLabels
from conformald.estimator.answers import PredictedSets
from conformald.estimator.errors import as_value_errors
from conformald.estimator.reading import as_column, checked, checked_target, query_columns, read_table
from conformald.modeling.bundles import read_versioned_bundle, write_bundle
from conformald.modeling.output.columns import columns_of
from conformald.modeling.state import unpack
from conformald.schemas.distribution import Distribution, DistributionRequest
from conformald.schemas.kinds import Side
from conformald.tables import EncodedRows, encode_columns

Rows = Values | Mapping[str, Any]

_NAME = "estimator"  # of the model and of its dataset, in answers and bundles
# Sizes are limited to protect a shared server. The limits that shape an answer stay the service's.
_LIMITS = modeling.ModelLimits(
    max_design_columns=sys.maxsize,
    max_design_cells=sys.maxsize,
    max_batch_size=sys.maxsize,
    max_observations=sys.maxsize,
    max_test_rows=sys.maxsize,
)


class FullConformalRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Regression with full conformal prediction sets, each with its certificate.

    It takes arrays and data frames, with categories, dates and missing cells as they are, and gives the
    sets that the service gives for the same table.

    The parameters are the service's model settings (docs/models.md), and None leaves one to `preset`.
    `conformity_score` is the setting `score`, whose name scikit-learn keeps for a method.

    >>> model = FullConformalRegressor().fit(X, y)
    >>> model.predict_interval(X_new, alpha=0.1)
    """

    def __init__(
        self,
        preset: str = "auto",
        *,
        basis: str | None = None,
        noise: str | None = None,
        target_transform: str | None = None,
        noise_column: str | None = None,
        offset: str | None = None,
        bounds: AnyBounds = None,
        features: Sequence[str] | None = None,
        group_by: str | None = None,
        loss: str | LossSettings = "squared",
        penalty: str | PenaltySettings = "ridge",
        fit_intercept: bool = True,
        standardize: bool = True,
        conformity_score: str = "residual",
        tuning: str = "holdout",
        seed: int = 0,
    ) -> None:
        self.preset = preset
        self.basis = basis
        self.noise = noise
        self.target_transform = target_transform
        self.noise_column = noise_column
        self.offset = offset
        self.bounds = bounds
        self.features = features
        self.group_by = group_by
        self.loss = loss
        self.penalty = penalty
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.conformity_score = conformity_score
        self.tuning = tuning
        self.seed = seed

    @as_value_errors()
    def fit(self, X: Rows, y: Values) -> Self:
        """Learn from a table and its targets, which are paired by position."""
        given = {name: value for name, value in self.get_params().items() if value is not None}
        given["score"] = given.pop("conformity_score", "residual")
        settings = modeling.ModelSettings.model_validate(plain(spelt_out(given)) | {"dataset": _NAME})
        rows = checked(X)
        self._adopt(modeling.fit_model(read_table(rows, y), settings, _LIMITS), 1)
        self._name_columns(None if (columns := frame_columns(rows)) is None else list(columns))
        return self

    @as_value_errors()
    def predict(self, X: Rows) -> Floats:
        """The point predictions, of shape (rows,). No set is computed."""
        rows = self._encoded(X)
        return self._model.predictions(rows)

    @as_value_errors()
    def predict_interval(self, X: Rows, alpha: float = 0.1, **options: Unpack[ColumnOptions]) -> Floats:
        """The ends of each set, of shape (rows, 2). An open end is infinite, and an empty set's are NaN."""
        rows, question = self._encoded(X), plain(spelt_out(options) | {"alpha": alpha})
        request = modeling.PredictRequest.model_validate(question | {"x": []})
        sets = Sets(_NAME, self._version, columns_of(self._model.sets(rows, [request.alpha], request)))
        return np.hstack([sets.lower, sets.upper])

    @as_value_errors()
    def predict_sets(
        self,
        X: Rows,
        alpha: float | Values | None = None,
        *,
        alphas: Values | None = None,
        **options: Unpack[SetOptions],
    ) -> PredictedSets:
        """The sets with their certificates, as the client gives them. By default alpha is 0.1."""
        question = {"rows": records(self._columns(X)), "alphas": alpha_list(alpha, alphas)}
        request = modeling.BatchRequest.model_validate(question | plain(spelt_out(options)))
        sets = PredictedSets(**dict(self._model.predict_batch(request)))
        sets._labels = RowLabels(index_of(X))
        return sets

    @as_value_errors()
    def distribution(
        self,
        x: Row,
        *,
        levels: float | Values | None = None,
        thresholds: float | Values | None = None,
        bounds: AnyBounds = None,
    ) -> Distribution:
        """One row's quantile at each level, and its probability of being at most each threshold."""
        question = {"x": self._row(x), **plain(distribution_fields(levels, thresholds, bounds))}
        return self._model.distribution(DistributionRequest.model_validate(question))

    @as_value_errors()
    def p_values(self, x: Row, candidates: Values, *, side: Side = "both") -> modeling.PValuesAnswer:
        """Proven bounds on the conformal p-value of each candidate target of one row."""
        question = {"x": self._row(x), "candidates": as_cells(candidates, "candidates"), "side": side}
        return self._model.p_values(modeling.PValuesRequest.model_validate(question))

    @as_value_errors()
    def observe(self, X: Rows, y: Values, *, epsilon: float | None = None) -> modeling.ObservationsAnswer:
        """Learn more rows in order, keeping what `fit` chose. Each gets its p-value from just before."""
        columns = self._columns(X) | {self._model.known.target_name: checked_target(y)}
        request = modeling.ObservationsRequest(records=records(columns), epsilon=epsilon)
        state, answer = self._model.observe(request)
        self._adopt(state, answer.version)
        return answer

    def monitor(self) -> Monitor:
        """The coverage of the rows observed since the fit, and the drift alarm."""
        check_is_fitted(self)
        return self._model.monitor()

    @as_value_errors()
    def evaluate(
        self, alpha: float | Values = 0.1, *, n_test: int | None = None, seed: int = 0
    ) -> modeling.Evaluation:
        """Coverage and length on rows that a copy of the model is fitted without."""
        check_is_fitted(self)
        question = {"alphas": alpha_list(alpha), "n_test": n_test, "seed": seed}
        return self._model.evaluate(modeling.EvaluateRequest.model_validate(plain(question)))

    @property
    def description_(self) -> ModelDescription:
        """The model as the service describes it, with its `guarantee` and its `warnings`."""
        check_is_fitted(self)
        return ModelDescription.model_validate(self._model.describe().model_dump())

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share of what the model predicts from, in the order of the columns."""
        shares = self.description_.importance
        return np.array([shares.get(name, 0.0) for name in self._names])

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write a bundle, which the service imports and `load` reads. It holds the training rows."""
        check_is_fitted(self)
        write_bundle(self._state, file, self._version)

    @classmethod
    def load(cls, file: str | os.PathLike[str]) -> Self:
        """The model in a bundle, from `save` or from the service, with its settings as the parameters."""
        with as_value_errors():
            state, version = read_versioned_bundle(file, _LIMITS)
        settings = unpack(state).problem.recipe.settings.model_dump(exclude={"dataset"})
        estimator = cls(conformity_score=settings.pop("score"), **settings)
        estimator._adopt(state, version)
        names = estimator._names
        estimator._name_columns(None if names == [f"x{j}" for j in range(len(names))] else names)
        return estimator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_model"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_state" in state:
            self._adopt(self._state, self._version)

    def _adopt(self, state: modeling.ModelState, version: int) -> None:
        self._model = modeling.Model(state, _NAME, version, _LIMITS)
        self._state, self._version = state, version
        self._names = [column.name for column in unpack(state).problem.table.columns]

    def _name_columns(self, given: list[str] | None) -> None:
        self.n_features_in_ = len(self._names)
        self.__dict__.pop("feature_names_in_", None)
        if given is not None:
            self.feature_names_in_ = np.array(given, dtype=object)

    def _columns(self, X: Rows) -> dict[str, Any]:
        check_is_fitted(self)
        return query_columns(X, self._names, by_name=hasattr(self, "feature_names_in_"))

    def _encoded(self, X: Rows) -> EncodedRows:
        columns = {name: as_column(cells) for name, cells in self._columns(X).items()}
        return encode_columns(self._model.known, columns)

    def _row(self, x: Row) -> dict[str, Any]:
        return records(self._columns([as_row(x)]))[0]
