"""How the number of knots grows as ε falls."""

import math

import numpy as np

from benchmarks.paper import data, methods, page
from benchmarks.paper.levels import ALPHAS
from benchmarks.paper.methods import ALPHA

SHARES = np.logspace(-2, -12, 11)
FITTED_FROM = 2  # above 1e-4 a few knots span the whole range, and the count says nothing of its growth
# How many of the shares the grid is run at: it grows too fast to be followed to the end.
GRID_STEPS = {data.DIABETES_LASSO: 7, data.DIABETES_LINEX: 7, data.BOSTON: 7, data.DIABETES_ABSOLUTE: 5}
DRAWS_PER_QUERY = 10
STYLES = {
    "grid": {"color": page.ORANGE, "marker": "s"},
    "adaptive, nine alphas": {"color": page.SKY, "marker": "^"},
    "adaptive, α = 0.1": {"color": page.BLUE, "marker": "o"},
}


def _mean_knots(draws: list[data.Draw], method, alphas: list[float], shares) -> np.ndarray:
    answers = [[method(draw, alphas, share) for draw in draws] for share in shares]
    if any(found.max_gap > found.epsilon for row in answers for sets in row for found in sets):
        raise AssertionError("A path missed its epsilon, so its knots cannot be counted.")
    return np.array([np.mean([sets[0].solves + 1 for sets in row]) for row in answers])


def _exponent(knots: np.ndarray) -> float:
    """The k in knots ∝ (1/ε)^k, by least squares on the logarithms."""
    return np.polyfit(-np.log(SHARES[FITTED_FROM : knots.size]), np.log(knots[FITTED_FROM:]), 1)[0]


def knot_counts(draws: int) -> page.Parts:
    figure, axes = page.panels(len(GRID_STEPS), sharey=True)
    rows = []
    for panel, (experiment, steps) in zip(axes, GRID_STEPS.items(), strict=True):
        queries = list(experiment.draws(math.ceil(draws / DRAWS_PER_QUERY)))
        series = [
            _mean_knots(queries, methods.grid, [ALPHA], SHARES[:steps]),
            _mean_knots(queries, methods.adaptive, ALPHAS, SHARES),
            _mean_knots(queries, methods.adaptive, [ALPHA], SHARES),
        ]
        for (label, style), knots in zip(STYLES.items(), series, strict=True):
            panel.loglog(SHARES[: knots.size], knots, label=label, markersize=4, **style)
            cells = [f"{count:,.0f}" for count in knots[::2]]
            cells += [""] * (SHARES[::2].size - len(cells))
            rows.append([f"{experiment.title}: {label}", *cells, f"{_exponent(knots):z.2f}"])
        panel.loglog(
            SHARES[:7], 0.4 / np.sqrt(SHARES[:7]), color=page.GREY, linestyle=":", label="slope of 1/√ε"
        )
        panel.set(title=experiment.title.replace(" on ", "\non "), xlabel="ε / ‖y‖²", xticks=SHARES[::5])
        panel.invert_xaxis()
    axes[0].set_ylabel("knots")
    page.legend_below(figure, axes[0])
    head = ["Model and method", *map(page.power, SHARES[::2]), "Exponent"]
    return {"knots": figure, "exponents": f"Mean of {len(queries)} queries.\n\n{page.table(head, rows)}"}
