"""Which rows fix the scales and the omitted parameters."""

import numpy as np

from conformald.arrays import Floats, Ints

MAX_HOLDOUT_ROWS = 2_000
MAX_TUNING_ROWS = 5_000
# The fewest ranked rows that give a finite set at the default alpha of 0.1.
ROWS_FOR_DEFAULT_ALPHA = 9


def holdout_rows(target: Floats, seed: int, *, needs_spread: bool) -> Ints:
    """A seeded fifth of the rows, in random order.

    A parameter that has the target's units `needs_spread`, so then rows are added until two targets differ,
    up to half of them. When to stop depends only on the rows taken, which leaves the rest exchangeable.
    """
    n_rows = len(target)
    order = np.random.default_rng(seed).permutation(n_rows)
    size = max(0, min(n_rows // 5, MAX_HOLDOUT_ROWS, n_rows - ROWS_FOR_DEFAULT_ALPHA))
    if needs_spread:
        most = min(n_rows // 2, MAX_TUNING_ROWS)
        differing = np.flatnonzero(target[order[:most]] != target[order[0]])
        size = max(size, int(differing[0]) + 1 if len(differing) else most)
    return order[:size].copy()


def sampled_rows(n_rows: int, seed: int) -> Ints:
    """Every row in random order or, of a large table, as many as tuning can use."""
    return np.random.default_rng(seed).permutation(n_rows)[:MAX_TUNING_ROWS]
