"""Compiling the kernels before the first request needs them."""

import numpy as np

from conformald.conformal.engine import Engine
from conformald.conformal.results import SetOptions
from conformald.optim import ElasticNet, LogCosh, Objective, Squared, TotalVariation, solve
from conformald.optim.design import Design


def warm_up() -> None:
    """Answer one small query by each route that has a compiled kernel."""
    generator = np.random.default_rng(0)
    design, target = generator.normal(size=(200, 2)), generator.normal(size=200)
    for loss, penalty in (
        (Squared(), ElasticNet(0.0, 1.0)),
        (Squared(), ElasticNet(1.0, 0.0)),
        (LogCosh(1.0), TotalVariation(1.0, 1.0)),
    ):
        objective = Objective(loss, penalty, fit_intercept=True)
        engine = Engine(design, target, objective, solve(design, target, objective))
        engine.predict(design[0], [0.1], SetOptions())
        if objective.quadratic:
            engine.predict(100 * design[0], [0.1], SetOptions())
            engine.p_values(design[0], [0.0])
            engine.sequential_p_values(design[:1], target[:1])
            wide, few = design.reshape(2, 200), target[:2]  # many columns go by matrix products
            Engine(wide, few, objective, solve(wide, few, objective)).closed_form(wide, [0.5], SetOptions())
    Design(design).correlate_closely(target, balanced=False)
