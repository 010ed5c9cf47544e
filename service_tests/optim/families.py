"""One member of every family of losses and penalties, and seeded data to try them on."""

import numpy as np
import pytest

from conformald.optim import (
    Absolute,
    ElasticNet,
    GroupLasso,
    Huber,
    Linex,
    LInf,
    LogCosh,
    Power,
    Quantile,
    Slope,
    Squared,
    TotalVariation,
)

LOSSES = {
    "squared": Squared(),
    "logcosh": LogCosh(0.7),
    "linex": Linex(0.5),
    "linex-left": Linex(-0.8),
    "absolute": Absolute(),
    "power-1.5": Power(1.5),
    "power-3": Power(3.0),
    "huber": Huber(0.8),
    "quantile": Quantile(0.3),
}


def penalties(width, strength=1.5):
    groups = tuple(tuple(range(start, min(start + 3, width))) for start in range(0, width, 3))
    weights = tuple(np.maximum(np.linspace(1, -0.2, width), 0).tolist())
    found = {
        "ridge": ElasticNet(0.0, strength),
        "lasso": ElasticNet(strength, 0.0),
        "elastic_net": ElasticNet(strength / 2, strength / 2),
    }
    for suffix, l2 in (("", 0.0), ("+l2", 0.5)):
        found[f"group_lasso{suffix}"] = GroupLasso(strength, groups, tuple(len(g) ** 0.5 for g in groups), l2)
        found[f"linf{suffix}"] = LInf(strength, l2)
        found[f"slope{suffix}"] = Slope(strength, weights, l2)
        found[f"total_variation{suffix}"] = TotalVariation(strength, l2)
    return found


every_loss = pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
every_penalty_name = pytest.mark.parametrize("penalty_name", penalties(1))


def generator(*labels):
    """A random generator seeded by what a test was given, so that each case has data of its own."""
    return np.random.default_rng(list(repr(labels).encode()))


def regression(rng, rows, width):
    """A design, its targets, and one more row as a query."""
    design = rng.normal(size=(rows + 1, width))
    target = design[:, :3] @ rng.normal(size=min(width, 3)) + 0.5 + 0.7 * rng.normal(size=rows + 1)
    return design[:-1], target[:-1], design[-1]
