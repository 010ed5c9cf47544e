"""What `predict_sets` returns."""

from collections.abc import Iterator
from typing import Any

from conformald.client import BatchAnswer
from conformald.schemas.answers import RowPrediction


class PredictedSets(BatchAnswer):
    """The client's batch, which is also the sequence of its `results`."""

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, position: Any) -> Any:
        return self.results[position]

    def __iter__(self) -> Iterator[RowPrediction]:  # type: ignore[override]  # pydantic's yields the fields
        return iter(self.results)
