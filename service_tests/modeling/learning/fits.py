"""The learnt maps with a closed-form ridge fit behind them, as a model would use them."""

import numpy as np

from conformald.modeling.learning import Holdout, RowMaps, holdout_size, learn
from conformald.modeling.targets import Identity

COLOURS = ("red", "green", "blue")
LABELS = (None, None, None, COLOURS)


def curved_table(n_rows, seed=0):
    """A positive, skewed target with a curve, a category and a column that plays no part."""
    random = np.random.default_rng(seed)
    cells = np.c_[random.uniform(-1, 1, (n_rows, 3)), random.integers(3, size=n_rows)]
    mean = np.sin(3 * cells[:, 0]) + cells[:, 1] / 2 + (cells[:, 3] == 1) / 2
    return cells, np.exp(mean + 0.15 * random.normal(size=n_rows))


class Fit:
    def __init__(self, cells, target, labels=None, *, scale=None, **choices):
        self.labels = labels or (None,) * cells.shape[1]
        self.n_rows, held = len(target), holdout_size(len(target))
        given = None if scale is None else scale[:held]
        self.holdout = Holdout(cells[:held], self.labels, target[:held], scale=given)
        choices = {"smooth": True, "noise": True, "warp": None} | choices
        self.learnt = learn(self.holdout, n_rows=self.n_rows, seed=0, **choices)
        self.maps = RowMaps.build(self.holdout, self.learnt, self.n_rows, choices["warp"])
        self.warp = self.maps.warp or choices["warp"] or Identity()
        basis, sigma, shift = self.maps.apply(cells, self.labels)
        if basis is not None:
            sigma = sigma * (1 if scale is None else scale)
            rows = basis / sigma[:, None]
            fitted = ((self.warp.forward(target) - self.learnt.centre) / self.learnt.unit - shift) / sigma
            self.inverse = np.linalg.inv(rows.T @ rows + np.eye(self.maps.width))
            self.coef = self.inverse @ rows.T @ fitted
            self.ranked, self.residuals = rows[held:], (fitted - rows @ self.coef)[held:, None]

    def ends(self, cells, labels=None, scale=1):
        """The lower and the upper ends of the 90% sets."""
        basis, sigma, shift = self.maps.apply(cells, labels or self.labels)
        rows = basis / (sigma * scale)[:, None]
        pull = self.inverse @ rows.T
        slopes, rank = self.ranked @ pull, (len(self.ranked) + 1) // 10
        assert np.abs(slopes).max() < 1  # else a set could be unbounded
        low, high = np.sort([self.residuals / (slopes + 1), self.residuals / (slopes - 1)], axis=0)
        reach = np.array([np.sort(low, axis=0)[rank - 1], np.sort(high, axis=0)[-rank]])
        fitted = shift + sigma * scale * (rows @ self.coef + reach * (1 + np.sum(rows.T * pull, axis=0)))
        return self.warp.inverse(self.learnt.centre + self.learnt.unit * fitted)

    def lengths(self, cells, labels=None):
        lower, upper = self.ends(cells, labels)
        return upper - lower
