"""The answers to which the client adds conveniences."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from conformald.arrays import Floats
from conformald.client.cells import Values
from conformald.client.sets import Sets, in_brief
from conformald.schemas import answers, description

if TYPE_CHECKING:
    import pandas as pd


class ModelDescription(description.ModelDescription):
    design: dict[str, Any]  # type: ignore[assignment]  # released programs index it by key


@dataclass(frozen=True, slots=True)
class RowLabels:
    """The index of the frame that was asked about. Equal answers stay equal, whatever their labels."""

    index: Any = field(default=None, compare=False)


class BatchAnswer(answers.BatchAnswer):
    """The sets of a batch, rows first.

    The arrays have shape (rows, alphas). An unbounded end is infinite, and an empty set's ends are NaN.
    """

    _labels: RowLabels = PrivateAttr(RowLabels())

    @property
    def prediction(self) -> Floats:
        return self._array([result.prediction for result in self.results])

    @property
    def lower(self) -> Floats:
        return self._array([_end(result, result.lower, -math.inf) for result in self.results])

    @property
    def upper(self) -> Floats:
        return self._array([_end(result, result.upper, math.inf) for result in self.results])

    def covers(self, y: Values) -> NDArray[np.bool_]:
        """Whether each row's set holds its target. Shape (rows,), or (rows, alphas) for several levels."""
        return self._sets().covers(y)

    def to_frame(self) -> "pd.DataFrame":
        """One line for each row and alpha, labelled as the rows were if they came in a pandas frame."""
        return self._sets().to_frame()

    def __repr__(self) -> str:
        n_rows = len({result.row for result in self.results})
        shape = (n_rows, len(self.results) // max(n_rows, 1))
        codes = (warning.code for result in self.results for warning in result.warnings)
        return in_brief(type(self).__name__, self.model, self.version, shape, codes)

    __str__ = __repr__

    def _sets(self) -> Sets:
        return Sets.of_results(self.results, self._labels.index)

    def _array(self, values: list[float]) -> Floats:
        return np.array(values).reshape(self.results[-1].row + 1, -1)


def _end(result: answers.Prediction, end: float | None, infinity: float) -> float:
    return math.nan if result.empty else infinity if end is None else end
