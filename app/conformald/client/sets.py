"""The sets of many rows as arrays, and what a notebook does with them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from conformald.arrays import Floats
from conformald.client.cells import Values, one_column
from conformald.errors import InvalidInput
from conformald.schemas.answers import RowPrediction, Span

if TYPE_CHECKING:
    import pandas as pd

Ends = tuple[float, float]


class PlacedWarning(NamedTuple):
    """A warning, and the positions of the sets that have it."""

    code: str
    message: str
    positions: list[int]


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Sets:
    """Arrays of shape (rows, alphas). An unbounded end is infinite, and an empty set's ends are NaN.

    A set's position counts rows first: it is `row * len(alphas) + level`. `pieces` has, by position, the
    intervals of each set that is not one interval. `index` holds the labels of a pandas frame's rows.
    """

    model: str
    version: int
    alphas: list[float]
    prediction: Floats
    lower: Floats
    upper: Floats
    slack: Floats
    max_gap: Floats
    encloses: NDArray[np.str_]
    pieces: dict[int, list[Ends]]
    warnings: list[PlacedWarning]
    effective_alphas: list[float] | None = None
    index: Any = None

    @classmethod
    def of_results(cls, results: Sequence[RowPrediction], index: Any = None) -> Self:
        levels = results[: len(results) // (results[-1].row - results[0].row + 1)]
        numbers = np.array(
            [
                (
                    each.prediction,
                    *hull(each),
                    _or(each.certificate.slack, math.inf),
                    each.certificate.max_gap,
                )
                for each in results
            ]
        )
        prediction, lower, upper, slack, max_gap = numbers.T.reshape(5, -1, len(levels))
        warned = defaultdict(list)
        for position, result in enumerate(results):
            for warning in result.warnings:
                warned[warning.code, warning.message].append(position)
        effective = [getattr(level, "effective_alpha", None) for level in levels]
        return cls(
            model=levels[0].model,
            version=levels[0].version,
            alphas=[level.alpha for level in levels],
            prediction=prediction,
            lower=lower,
            upper=upper,
            slack=slack,
            max_gap=max_gap,
            encloses=np.array([each.certificate.encloses for each in results]).reshape(lower.shape),
            pieces={
                position: [ends(span) for span in result.intervals]
                for position, result in enumerate(results)
                if len(result.intervals) != 1
            },
            warnings=[PlacedWarning(*warning, positions) for warning, positions in warned.items()],
            effective_alphas=None if None in effective else effective,
            index=index,
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        return f"<Sets {self.in_brief()}>"

    def in_brief(self) -> str:
        codes = ", ".join(dict.fromkeys(warning.code for warning in self.warnings)) or "none"
        return (
            f"of the model {self.model!r}, version {self.version}: {len(self):,} × {len(self.alphas)} "
            f"(rows × alphas); warnings: {codes}. See to_frame()."
        )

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

        n_pieces = np.ones(self.lower.size, dtype=np.int64)
        n_pieces[list(self.pieces)] = [len(pieces) for pieces in self.pieces.values()]
        levels = {"alpha": self.alphas, "effective_alpha": self.effective_alphas}
        columns = {
            **{name: np.tile(values, len(self)) for name, values in levels.items() if values is not None},
            **{name: getattr(self, name).ravel() for name in ("prediction", "lower", "upper")},
            "n_pieces": n_pieces,
            **{name: getattr(self, name).ravel() for name in ("encloses", "slack", "max_gap")},
            "warnings": self._warning_codes(),
        }
        index = pd.RangeIndex(len(self)) if self.index is None else self.index
        return pd.DataFrame(columns, index if len(self.alphas) == 1 else index.repeat(len(self.alphas)))

    def _warning_codes(self) -> list[str]:
        codes = [""] * self.lower.size
        for code, _, positions in self.warnings:
            for position in positions:
                if code not in codes[position].split():
                    codes[position] = f"{codes[position]} {code}".lstrip()
        return codes


def ends(span: Span | RowPrediction) -> Ends:
    return _or(span.lower, -math.inf), _or(span.upper, math.inf)


def hull(result: RowPrediction) -> Ends:
    return (math.nan, math.nan) if result.empty else ends(result)


def _or(end: float | None, infinity: float) -> float:
    return infinity if end is None else end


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
