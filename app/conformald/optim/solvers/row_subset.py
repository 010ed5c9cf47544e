"""The rows that a solver works on. Under a piecewise linear loss, the rest only pull in a fixed direction."""

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.optim.design import Design
from conformald.optim.problem import FitProblem, Pair


class RowSubset:
    """All rows, or those `kept`, with each other row's dual held at its slope in `start`.

    Pairs are certified on the whole problem, so a row that should have been kept shows in the gap.
    """

    def __init__(self, problem: FitProblem, start: Pair, kept: Ints | None = None) -> None:
        self._problem, self._kept = problem, kept
        self.design, self.start, self.residuals = problem.design, start, start.residuals
        self.pull, self.pull_total = np.zeros(problem.design.n_columns), 0.0
        if kept is not None:
            self._held = problem.objective.loss.slope(start.residuals)
            self._held[kept] = 0.0
            self.design = Design(problem.design.rows(kept))
            self.start = start._replace(residuals=start.residuals[kept], dual=start.dual[kept])
            self.pull, self.pull_total = problem.design.correlate(self._held), float(self._held.sum())

    def certify(self, coef: Floats, intercept: float, dual: Floats) -> Pair:
        if self._kept is not None:
            part, dual = dual, self._held.copy()
            dual[self._kept] = part
        return self._problem.certify(coef, intercept, dual)


def nearest_the_kink(pair: Pair, count: int) -> Ints:
    """The rows of the smallest residuals, and the last, which a query or an observation has just changed."""
    sizes = np.abs(pair.residuals)
    sizes[-1] = -1.0
    return np.sort(np.argpartition(sizes, count)[:count])
