"""The draw of the holdout: reproducible, blind to units and row order, and with no special rank."""

from dataclasses import replace

import numpy as np
import pytest

from conformald.modeling.tuning.holdout import draw_order
from conformald.tables import Column, Table

TARGETS = {
    "continuous": lambda rng, n: rng.exponential(size=n),
    "one_wild": lambda rng, n: np.append(rng.normal(size=n - 1), 1e15),
    "mostly_zero": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.2),
    "counts": lambda rng, n: rng.poisson(20, size=n).astype(float),
    "differences": lambda rng, n: rng.integers(50, 58, n) / 10 - rng.integers(40, 48, n) / 10,
    "rare_yes": lambda rng, n: (rng.random(n) < 0.1).astype(float),
}
each_target = pytest.mark.parametrize("kind", TARGETS)


def sample(kind, n, seed):
    rng = np.random.default_rng(seed)
    cells = np.column_stack([rng.normal(size=n), rng.integers(3, size=n)])
    cells[rng.random(n) < 0.1, 0] = np.nan
    columns = (Column("x", "number"), Column("shop", "category", categories=("a", "b", "c")))
    return Table(columns, cells, "y", TARGETS[kind](rng, n))


def reordered(table, rows):
    return replace(table, cells=table.cells[rows], target=table.target[rows])


def drawn(table, seed=0):
    return draw_order(table, seed, "content").tolist()


@each_target
@pytest.mark.parametrize("n", [1, 2, 11, 37, 400])
def test_units_codes_and_row_order_leave_the_positions_alone(kind, n):
    for seed in range(10):
        table = sample(kind, n, seed)
        order = drawn(table)
        assert sorted(order) == list(range(n))
        assert drawn(reordered(table, np.random.default_rng(seed).permutation(n))) == order
        for factor, shift in ((100.0, 0.0), (1.8, 32.0), (-1 / 3, 1e4), (1e-200, 0.0), (1e40, 0.0)):
            cells = np.column_stack([table.cells[:, 0] * factor + shift, (table.cells[:, 1] + 1) % 3])
            assert drawn(replace(table, cells=cells, target=table.target * factor + shift)) == order


@each_target
def test_every_position_is_held_out_as_often(kind):
    n, size, repeats = 37, 7, 600
    counts = np.zeros(n)
    for seed in range(repeats):
        counts[drawn(sample(kind, n, seed))[:size]] += 1
    share = size / n
    assert np.abs(counts - repeats * share).max() < 4.5 * np.sqrt(repeats * share * (1 - share))


def test_the_seed_has_a_say():
    table = sample("continuous", 37, 0)
    assert drawn(table, 1) != drawn(table, 0)


def test_stored_models_get_the_rows_that_they_always_had():
    x = np.arange(12.0)
    table = Table((Column("x", "number"),), (x**3 % 11)[:, None], "y", x**2)
    assert draw_order(table, 0, "position").tolist() == [9, 2, 7, 4, 5, 11, 0, 3, 6, 10, 8, 1]
    assert drawn(table) == [0, 1, 8, 6, 5, 3, 2, 10, 9, 4, 7, 11]
    assert drawn(replace(table, target=x % 2)) == [8, 1, 2, 9, 0, 5, 7, 10, 3, 4, 6, 11]
