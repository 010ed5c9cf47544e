"""Which rows fix the scales and the omitted parameters. docs/tuning.md says what the draw rests on.

Stored models and saved proofs are checked against these rules, so a rule never changes: add another.
"""

import hashlib
import json
import math
from typing import Literal

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.modeling.features.selection import select_features
from conformald.tables import Table

MAX_HOLDOUT_ROWS = 2_000
MAX_TUNING_ROWS = 5_000
# The fewest ranked rows that give a finite set at the default alpha of 0.1.
ROWS_FOR_DEFAULT_ALPHA = 9

_FEW_VALUES = 8
_FEATURES_READ = 8
_GAPS = 8
_LONG_TABLE = 20_000  # past this, even fixed positions move the coverage by only about 0.001
# Irrational, so that the simple fractions of tidy data are never at the edge of a rounding step.
_STEP_OFFSET = math.sqrt(2) - 1


def draw_order(
    table: Table, seed: int, rule: Literal["position", "content"], features: Ints | None = None
) -> Ints:
    """Every row, in the order drawn. `features` are the model's columns; by default, all usable ones.

    Under `position` the seed alone decides, so a sorted file always gives up the same ranks. Under `content`
    a digest of the rows joins the seed. It is blind to their order, which keeps the draw exactly uniform for
    rows that come in random order.
    """
    n_rows = len(table.target)
    if rule == "position":
        return np.random.default_rng(seed).permutation(n_rows)
    features = select_features(table, None) if features is None else features
    digest = json.dumps([seed, n_rows, _content(table, features)]).encode()
    # Unlike numpy's generators, a standard hash is promised to give the same bytes in every version.
    keys = np.frombuffer(hashlib.shake_128(digest).digest(8 * n_rows), dtype="<u8")
    return np.argsort(keys, kind="stable")


def holdout_size(drawn_targets: Floats, *, needs_spread: bool) -> int:
    """A fifth of the rows, given all the targets in the order drawn.

    A parameter that has the target's units `needs_spread`, so then rows are added until two targets differ,
    up to half of them. When to stop depends only on the rows taken, which leaves the rest exchangeable.
    """
    n_rows = len(drawn_targets)
    size = max(0, min(n_rows // 5, MAX_HOLDOUT_ROWS, n_rows - ROWS_FOR_DEFAULT_ALPHA))
    if needs_spread:
        most = min(n_rows // 2, MAX_TUNING_ROWS)
        differing = np.flatnonzero(drawn_targets[:most] != drawn_targets[0])
        size = max(size, int(differing[0]) + 1 if len(differing) else most)
    return size


def _content(table: Table, features: Ints) -> list[list[int]]:
    """Whole numbers that differ from sample to sample, but not with units, signs, labels or row order."""
    shapes = [_shape(table.target)]
    if len(table.target) > _LONG_TABLE:
        return shapes
    by_target = np.argsort(table.target)
    starts = _starts_of_ties(table.target[by_target])
    if len(starts) <= _FEW_VALUES:
        # Too many samples share such a target's shape, so the features' shapes at each value join it.
        shapes += sorted(
            _shape(table.cells[rows, source], ordered=table.columns[source].type != "category")
            for source in features[:_FEATURES_READ]
            for rows in np.split(by_target, starts[1:])
        )
    return shapes


def _shape(values: Floats, *, ordered: bool = True) -> list[int]:
    """How often each value occurs, if ties are the rule, and the rounded ratios of gaps between values."""
    rising = np.sort(values[~np.isnan(values)])
    if not len(rising):
        return []
    starts = _starts_of_ties(rising)
    counts = np.diff(starts, append=len(rising))
    if not ordered:
        return sorted(counts.tolist())
    if 2 * len(starts) <= len(rising):
        return sorted(counts.tolist()) + _unsigned_ratios(rising[starts])
    return _unsigned_ratios(np.repeat(rising[starts], counts))


def _starts_of_ties(rising: Floats) -> Ints:
    """Values as near as 0.1 + 0.2 and 0.3 count as tied, because other units may tie them."""
    distinct = np.unique(rising)
    quarter = len(distinct) // 4
    rounding = 1e-9 * (distinct[-1 - quarter] - distinct[quarter])
    return np.flatnonzero(np.diff(rising, prepend=-np.inf) > rounding)


def _unsigned_ratios(rising: Floats) -> list[int]:
    return min(_gap_ratios(rising), _gap_ratios(-rising[::-1]))


def _gap_ratios(rising: Floats) -> list[int]:
    """Of neighbouring gaps between quantiles, each pair's split. One wild value moves only one of them."""
    gaps = np.diff(rising[np.arange(_GAPS + 1) * (len(rising) - 1) // _GAPS])
    pairs = gaps[:-1] + gaps[1:]
    splits = np.divide(gaps[:-1], pairs, out=np.zeros_like(pairs), where=pairs > 0)
    # A split varies by about 1/√n, so this keeps some 25 likely values of each at any size.
    steps = 8 * math.isqrt(len(rising))
    return [math.floor(steps * split + _STEP_OFFSET) for split in splits.tolist()]
