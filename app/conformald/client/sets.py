"""The sets of many rows as arrays, and what a notebook does with them.

`conformald.tables` loads Arrow, so it is imported only when sets are asked for in this form.
"""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from conformald.arrays import Floats
from conformald.client.cells import Values, one_column
from conformald.errors import InvalidInput
from conformald.notices import Notice
from conformald.schemas.answers import RowPrediction
from conformald.schemas.columns import ColumnsAnswer

if TYPE_CHECKING:
    import pandas as pd

    from conformald.tables.results import SetColumns


class PlacedWarning(NamedTuple):
    """A warning, and the positions of the sets that have it."""

    code: str
    message: str
    positions: list[int]


class Sets:
    """Arrays of shape (rows, alphas). An unbounded end is infinite, and an empty set's ends are NaN.

    A set's position is `row * len(alphas) + level`. By position, `pieces` has the intervals of each set that
    is not one interval, and `searched` the range of each proof that does not hold everywhere.
    """

    def __init__(self, model: str, version: int, columns: "SetColumns", index: Any = None) -> None:
        self.model, self.version = model, version
        self.alphas, self.effective_alphas = columns.alphas, columns.effective_alphas
        is_empty = columns.lower > columns.upper
        self.prediction: Floats = self._by_row(columns.prediction)
        self.lower: Floats = self._by_row(np.where(is_empty, np.nan, columns.lower))
        self.upper: Floats = self._by_row(np.where(is_empty, np.nan, columns.upper))
        self.slack: Floats = self._by_row(columns.slack)
        self.max_gap: Floats = self._by_row(columns.max_gap)
        self.pieces, self.searched = columns.pieces, columns.searched
        self.warnings = [PlacedWarning(each.code, each.message, at) for each, at in columns.warnings.items()]
        self._columns, self._index = columns, index

    @classmethod
    def of_results(cls, results: Sequence[RowPrediction], index: Any) -> Self:
        from conformald.tables.results import SetColumns

        n_alphas = len(results) // (results[-1].row - results[0].row + 1)
        return cls(results[0].model, results[0].version, SetColumns.of_results(results, n_alphas), index)

    @classmethod
    def of_parts(cls, parts: Iterable[tuple[int, ColumnsAnswer]], index: Any) -> Self:
        """From the answers of `predict-columns`, each with its first row."""
        from conformald.tables.results import SetColumns, ends

        shifted = [(first_row * len(part.alphas), part) for first_row, part in parts]

        def joined(name: str, null: float = math.nan) -> Floats:
            values = np.concatenate([np.array(getattr(part, name), np.float64) for _, part in shifted])
            return np.where(np.isnan(values), null, values)

        pieces = {
            shift + each.position: [ends(span) for span in each.intervals]
            for shift, part in shifted
            for each in part.pieces
        }
        lower, upper = joined("lower", -math.inf), joined("upper", math.inf)
        empty = [position for position, intervals in pieces.items() if not intervals]
        lower[empty], upper[empty] = math.inf, -math.inf
        warnings: dict[Notice, list[int]] = {}
        for shift, part in shifted:
            for each in part.warnings:
                warnings.setdefault(Notice(each.code, each.message), []).extend(
                    shift + at for at in each.positions
                )
        first = shifted[0][1]
        columns = SetColumns(
            alphas=first.alphas,
            effective_alphas=first.effective_alphas,
            prediction=joined("prediction"),
            lower=lower,
            upper=upper,
            slack=joined("slack", math.inf),
            max_gap=joined("max_gap"),
            encloses=[word for _, part in shifted for word in part.encloses],
            pieces=pieces,
            searched={shift + each.position: ends(each) for shift, part in shifted for each in part.searched},
            warnings=warnings,
        )
        return cls(first.model, first.version, columns, index)

    @property
    def encloses(self) -> NDArray[np.str_]:
        return self._by_row(np.array(self._columns.encloses))

    def covers(self, y: Values) -> NDArray[np.bool_]:
        """Whether each row's set holds its target. Shape (rows,), or (rows, alphas) for several levels.

        It tests the set itself, which can have gaps between `lower` and `upper`.
        """
        targets = _targets(y, len(self))
        inside = (self.lower <= targets[:, None]) & (targets[:, None] <= self.upper)
        for position, pieces in self.pieces.items():
            target = targets[position // len(self.alphas)]
            inside.flat[position] = any(lower <= target <= upper for lower, upper in pieces)
        return inside[:, 0] if len(self.alphas) == 1 else inside

    def to_frame(self) -> "pd.DataFrame":
        """One line for each row and alpha, labelled as the rows were if they came in a pandas frame."""
        import pandas as pd

        from conformald.tables.results import result_columns

        frame = pd.DataFrame({name: each.to_pandas() for name, each in result_columns(self._columns).items()})
        # A file leaves infinite values blank, for the sake of spreadsheets.
        frame = frame.assign(lower=self.lower.ravel(), upper=self.upper.ravel(), slack=self.slack.ravel())
        index = pd.RangeIndex(len(self)) if self._index is None else self._index
        return frame.set_axis(index if len(self.alphas) == 1 else index.repeat(len(self.alphas)))

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        codes = (warning.code for warning in self.warnings)
        return in_brief("Sets", self.model, self.version, self.lower.shape, codes)

    def _by_row(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(-1, len(self.alphas))


def in_brief(kind: str, model: str, version: int, shape: Sequence[int], codes: Iterable[str]) -> str:
    return (
        f"<{kind} of the model {model!r}, version {version}: {shape[0]:,} × {shape[1]} (rows × alphas). "
        f"Warnings: {', '.join(dict.fromkeys(codes)) or 'none'}. to_frame() lists them.>"
    )


def _targets(y: Values, n_rows: int) -> Floats:
    try:
        targets = np.ma.filled(np.ma.asarray(one_column(y), dtype=np.float64), np.nan).ravel()
    except (TypeError, ValueError):
        raise InvalidInput("invalid_target", "y must hold one number for each row.") from None
    if len(targets) != n_rows:
        raise InvalidInput("invalid_shape", f"There are {n_rows:,} rows, but y has {len(targets):,} values.")
    if len(missing := np.flatnonzero(np.isnan(targets))):
        raise InvalidInput(
            "invalid_target", f"y[{missing[0]}] is missing. Leave out the rows that have no target."
        )
    return targets
