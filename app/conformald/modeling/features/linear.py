"""From a table's cells to a design matrix, treating the ranked rows and the query alike.

An encoding is a function of two things: a `Scaling`, learnt from rows that are not ranked, and the
`ValuesSeen` in all rows *and the query*, which no reordering of them changes. So encoding keeps the ranked
rows and the query exchangeable. A query that changes the encoding needs the model rebuilt around it.
A new category is the common case, and a spare all-zero column saves that rebuild: it is the column that
the category would have had, and to a penalty that ignores order an unused one is as good as none.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from conformald.arrays import Bools, Floats, Ints
from conformald.interrupt import checkpoint
from conformald.modeling.features.base import MappedRows
from conformald.modeling.features.scaling import NOISE_SHARE, Scaling
from conformald.modeling.features.seen import ValuesSeen
from conformald.modeling.magnitudes import first_huge, too_large
from conformald.modeling.targets import FittedScale, TargetMap
from conformald.optim import Solution
from conformald.tables import Column

_BLOCK_CELLS = 1 << 20
_SMALLEST_SCALE = 1e-300  # its reciprocal is finite


class _Category(NamedTuple):
    feature: int
    source: int  # its column in the table
    levels: list[int]  # the codes that have a column, by name
    places: Ints  # the design column of each known code, then of any new code, then of a missing cell


class Encoding:
    """Each feature takes, in order: its value or its categories by name, its missing marker, its spare."""

    def __init__(
        self,
        columns: Sequence[Column],
        features: Ints,
        scaling: Scaling,
        seen: ValuesSeen,
        *,
        centred: bool,
        spares: bool,
    ) -> None:
        self.columns = columns
        self.features = features
        self.scaling = scaling
        self.seen = seen
        self.has_intercept = centred
        self._spares = spares

        categorical = np.zeros(len(features), dtype=bool)
        categorical[list(seen.levels)] = True
        self.numeric = ~categorical
        self._ranged = scaling.ranged & self.numeric
        self._marks_on_demand = scaling.marked_on_demand | categorical
        self._marked = np.where(self._marks_on_demand, seen.has_missing, scaling.marked)
        self._centres, self._spreads = self._scales()

        widths = 1 + self._marked.astype(np.int64)
        for feature, codes in seen.levels.items():
            widths[feature] += len(codes) - 1 + spares
        self.starts: Ints = np.concatenate([[0], np.cumsum(widths)]).astype(np.int64)
        self.width = int(self.starts[-1])
        self._categories = [self._category(feature) for feature in sorted(seen.levels)]

        self._sources = features[self.numeric]
        self._places = self.starts[:-1][self.numeric]
        self._centre = self._centres[self.numeric]
        self._gain = np.divide(1.0, self._spreads, out=np.zeros(len(features)), where=self._spreads > 0)[
            self.numeric
        ]
        self._fill = np.where(np.isnan(scaling.fill), self._centres, scaling.fill)[self.numeric]
        self._markers = np.flatnonzero(self._marked[self.numeric])

    def _scales(self) -> tuple[Floats, Floats]:
        known = self.seen.low <= self.seen.high
        low, high = np.where(known, self.seen.low, 0.0), np.where(known, self.seen.high, 0.0)
        centre = (low + high) / 2 if self.has_intercept else np.zeros(len(low))
        scale = np.maximum(high - centre, centre - low)
        scale[scale <= np.maximum(NOISE_SHARE * np.abs(centre), _SMALLEST_SCALE)] = 0.0
        centre = np.where(self._ranged, centre, self.scaling.centre)
        scale = np.where(self._ranged, scale, self.scaling.scale)
        return np.where(self.numeric, centre, 0.0), np.where(self.numeric, scale, 1.0)

    def _category(self, feature: int) -> _Category:
        source = int(self.features[feature])
        column = self.columns[source]
        names = column.categories
        levels = sorted(self.seen.levels[feature], key=lambda code: column.identity(names[code]))
        start, last = self.starts[feature], self.starts[feature + 1] - 1
        places = np.full(len(names) + 2, last if self._spares else -1, dtype=np.int64)
        places[levels] = start + np.arange(len(levels))
        if self._marked[feature]:
            places[-1] = start + len(levels)
        return _Category(feature, source, levels, places)

    @cached_property
    def is_identity(self) -> bool:
        return bool(
            self.width == len(self._sources) == len(self.columns)
            and (self._sources == self._places).all()
            and not self._centre.any()
            and (self._gain == 1).all()
            and not self.seen.has_missing.any()
        )

    @cached_property
    def layout(self) -> Hashable:
        levels = tuple(tuple(category.levels) for category in self._categories)
        return (
            self._centres[self._ranged].tobytes(),
            self._spreads[self._ranged].tobytes(),
            self._marked.tobytes(),
            levels,
        )

    def including(self, cells: Floats, columns: Sequence[Column]) -> "Encoding":
        seen = self.seen.joined(ValuesSeen.of(cells, columns, self.features))
        return Encoding(
            columns, self.features, self.scaling, seen, centred=self.has_intercept, spares=self._spares
        )

    def changed_by(self, cells: Floats) -> Bools:
        changed = np.zeros(len(cells), dtype=bool)
        if len(self._unmarked_sources):
            changed |= np.isnan(cells[:, self._unmarked_sources]).any(axis=1)
        if self._limits is not None:
            sources, low, high = self._limits
            values = cells[:, sources]
            changed |= ((values < low) | (values > high)).any(axis=1)
        if not self._spares:
            for category in self._categories:
                changed |= _places_of(category, cells) < 0
        return changed

    @cached_property
    def _unmarked_sources(self) -> Ints:
        return self.features[self._marks_on_demand & self.numeric & ~self._marked]

    @cached_property
    def _limits(self) -> tuple[Ints, Floats, Floats] | None:
        ranged = self._ranged
        return (
            (self.features[ranged], self.seen.low[ranged], self.seen.high[ranged]) if ranged.any() else None
        )

    def apply(
        self, cells: Floats, columns: Sequence[Column], target_map: TargetMap, first_row: int = 0
    ) -> MappedRows:
        with np.errstate(over="ignore"):
            design = self.encode(cells)
        if huge := first_huge(design):
            source = self.features[np.searchsorted(self.starts, huge[1], side="right") - 1]
            raise too_large(columns[source].name, first_row + huge[0])
        return MappedRows(design, FittedScale(target_map))

    def encode(self, cells: Floats) -> Floats:
        """The design, of shape (rows, width), of `cells`. A category that has no column gets zeros."""
        step = max(1, _BLOCK_CELLS // max(self.width, 1))
        if len(cells) <= step:
            return self._encode_block(cells)
        design = np.empty((len(cells), self.width))
        for start in range(0, len(cells), step):
            checkpoint()
            design[start : start + step] = self._encode_block(cells[start : start + step])
        return design

    def _encode_block(self, cells: Floats) -> Floats:
        values = cells.take(self._sources, axis=1)
        missing = np.isnan(values)
        if np.count_nonzero(missing):
            np.copyto(values, self._fill, where=missing)
        values -= self._centre
        values *= self._gain
        if self.width == len(self._sources):
            return values
        design = np.zeros((len(cells), self.width))
        design[:, self._places] = values
        design[:, self._places[self._markers] + 1] = missing[:, self._markers]
        for category in self._categories:
            places = _places_of(category, cells)
            rows = np.flatnonzero(places >= 0)
            design[rows, places[rows]] = 1.0
        return design

    def column_names(self) -> list[str]:
        levels = {category.feature: category.levels for category in self._categories}
        taken = {column.name for column in self.columns}
        names = []
        for feature, source in enumerate(self.features.tolist()):
            column = self.columns[source]
            if feature not in levels:
                names.append(column.name)
            suffixes = [f"={column.categories[code]}" for code in levels.get(feature, ())]
            if self._marked[feature]:
                suffixes.append(" (missing)")
            if feature in levels and self._spares:
                suffixes.append(" (unseen)")
            for suffix in suffixes:
                name = column.name + suffix
                while name in taken:
                    name += "'"
                taken.add(name)
                names.append(name)
        return names

    def describe(self, fit: Solution) -> dict[str, Any]:
        names, scaling, coef = self.column_names(), self.scaling, fit.coef.copy()
        spares = {int(category.places[-2]) for category in self._categories if self._spares}
        coef[self._places] *= self._gain  # the same linear function, of the numbers as they are in the table
        return {
            "coef": {names[place]: value for place, value in enumerate(coef.tolist()) if place not in spares},
            "intercept": fit.intercept - float(coef[self._places] @ self._centre),
            "design": {
                "columns": names,
                "centre": self._centres.tolist(),
                "scale": self._spreads.tolist(),
                "fill": _or_null(scaling.fill, np.isnan(scaling.fill) | ~self.numeric),
                "ranged": self._ranged.tolist(),
                "indicator": _or_null(scaling.marked, self._marks_on_demand),
            },
        }

    def importance(self, fit: Solution, cells: Floats) -> Floats:
        if not self.width:
            return np.zeros(0)
        rows = cells[:: 1 + len(cells) * self.width // (4 * _BLOCK_CELLS)]
        effects = np.add.reduceat(self.encode(rows) * fit.coef[: self.width], self.starts[:-1], axis=1)
        variances: Floats = (effects / (np.abs(effects).max() or 1.0)).var(axis=0)
        return variances / (variances.sum() or 1.0)


def _or_null(values: Any, null: Any) -> list[Any]:
    return [None if absent else value for value, absent in zip(values.tolist(), null.tolist(), strict=True)]


def _places_of(category: _Category, cells: Floats) -> Ints:
    """The design column that each row's category takes, or −1 if there is none for it."""
    codes = cells[:, category.source]
    new = len(category.places) - 2
    return category.places[np.where(np.isnan(codes), new + 1, np.minimum(codes, new)).astype(np.int64)]
