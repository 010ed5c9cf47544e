"""A map from a row's cells to the columns that are fitted."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Protocol

from conformald.arrays import Bools, Floats, Ints
from conformald.modeling.features.seen import ValuesSeen
from conformald.modeling.targets import FittedScale, TargetMap
from conformald.optim import Solution
from conformald.tables import Column


class MappedRows(NamedTuple):
    design: Floats  # (rows, width)
    scale: FittedScale


class FeatureMap(Protocol):
    """It may depend on the holdout, and on what all rows and the query hold, but never on their order."""

    features: Ints
    seen: ValuesSeen
    width: int
    starts: Ints  # where each feature's own columns start, and where the last one's end
    has_intercept: bool  # whether the engine is to add one

    @property
    def is_identity(self) -> bool:
        """Whether the rows that it has seen are their own design matrix."""

    @property
    def layout(self) -> Hashable:
        """Equal for two maps of one model that map every row alike."""

    def apply(
        self, cells: Floats, columns: Sequence[Column], target_map: TargetMap, first_row: int = 0
    ) -> MappedRows:
        """`columns` has the names of any new categories. Refusals number the rows from `first_row`."""

    def changed_by(self, cells: Floats) -> Bools:
        """Which of these queries need a map of their own."""

    def including(self, cells: Floats, columns: Sequence[Column]) -> "FeatureMap":
        """The map of the rows that it has seen, and these."""

    def column_names(self) -> list[str]:
        """A distinct name for each design column."""

    def describe(self, fit: Solution) -> dict[str, Any]:
        """Its fields of a model's description."""

    def importance(self, fit: Solution, cells: Floats) -> Floats:
        """Each feature's share of the variation in the predictions for these rows."""
