"""The rows that tuning may look at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conformald.arrays import Floats
from conformald.modeling.features.linear import Encoding


@dataclass(frozen=True)
class Sample:
    """The tuning rows in random order, encoded as if there were no others. There may be none."""

    encoding: Encoding
    design: Floats  # centred if there is an intercept
    target: Floats
    fit_intercept: bool

    @classmethod
    def of(
        cls,
        encoding: Encoding,
        cells: Floats,
        target: Floats,
        fit_intercept: bool,
        widths: Floats | None = None,
    ) -> "Sample":
        """Rows with `widths` are divided by them, after a weighted centring that stands for the intercept."""
        design = encoding.encode(cells)
        if widths is not None and len(design):
            if fit_intercept:
                design -= np.average(design, axis=0, weights=widths**-2)
            return cls(encoding, design / widths[:, None], target / widths, False)
        if fit_intercept and len(design):
            design -= design.mean(axis=0)
        return cls(encoding, design, target, fit_intercept)

    @property
    def freedom(self) -> int:
        """Rows left once the intercept is paid for."""
        return max(0, len(self.target) - self.fit_intercept)

    @cached_property
    def deviations(self) -> Floats:
        """The targets less what a model without features predicts."""
        return self.target - self.target.mean() if self.fit_intercept and len(self.target) else self.target

    @cached_property
    def has_spread(self) -> bool:
        """Whether the targets show a unit of their own."""
        if self.freedom == 0 or (self.fit_intercept and np.ptp(self.target) == 0):
            return False
        return bool(self.deviations @ self.deviations > 0)

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the targets, failing that their size, failing that 1."""
        if self.has_spread:
            return float(np.sqrt(self.deviations @ self.deviations / self.freedom))
        return float(np.abs(self.target).max(initial=0.0)) or 1.0

    @cached_property
    def variance(self) -> float:
        """The sum of the columns' variances, or what is usual for as many scaled features."""
        squares = float(np.vdot(self.design, self.design))
        if self.freedom and squares > 0:
            return squares / self.freedom
        return max(len(self.encoding.features), 1) / 2

    @cached_property
    def novelty(self) -> float:
        """How many unseen categories to expect in a query: those seen once, per row (Good-Turing)."""
        encoding = self.encoding
        seen_once = 0
        for feature in encoding.seen.levels:
            block = self.design[:, encoding.starts[feature] : encoding.starts[feature + 1]]
            seen_once += int(np.count_nonzero((block > 0).sum(axis=0) == 1))
        return seen_once / max(len(self.target), 1)
