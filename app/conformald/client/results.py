"""The answers to which the client adds conveniences."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from conformald.arrays import Floats
from conformald.schemas import answers, description
from conformald.schemas.answers import RowPrediction


class ModelDescription(description.ModelDescription):
    design: dict[str, Any]  # type: ignore[assignment]  # released programs index it by key


class BatchAnswer(answers.BatchAnswer):
    """The sets of a batch, rows first.

    The arrays have shape (rows, alphas). An unbounded end is infinite, and an empty set's ends are NaN.
    """

    @property
    def prediction(self) -> Floats:
        return self._array(lambda result: result.prediction)

    @property
    def lower(self) -> Floats:
        return self._array(lambda result: math.nan if result.empty else _or(result.lower, -math.inf))

    @property
    def upper(self) -> Floats:
        return self._array(lambda result: math.nan if result.empty else _or(result.upper, math.inf))

    def _array(self, value: Callable[[RowPrediction], float]) -> Floats:
        return np.array([value(result) for result in self.results]).reshape(self.results[-1].row + 1, -1)


def _or(end: float | None, infinity: float) -> float:
    return infinity if end is None else end
