"""Ridge with 100 rows and 50 columns: the paper's Figure 1, and coverage at a coarse ε."""

import math

import numpy as np
from sklearn.datasets import make_regression

from benchmarks.paper import methods, page
from benchmarks.paper.data import Draw, normalised, ridge
from benchmarks.paper.methods import ALPHA, covers
from conformald.conformal import Interval
from conformald.conformal.intervals import length
from conformald.optim import Objective, Squared

FIGURE_SEED = 75  # the authors'
SHARES = (1e-2, 1e-3, 1e-4)
PROBLEMS_PER_DRAW = 20
WIDE_BOUNDS = Interval(-5.0, 5.0)  # in standard deviations of the target


def _problem(n_rows: int, noise: float, strength: float, seed: int) -> Draw:
    rows = normalised(*make_regression(n_rows, 50, noise=noise, random_state=seed))
    return Draw.of_last_row(*rows, Objective(Squared(), ridge(strength), fit_intercept=False))


def _bars(panel, positions, sets, origin: float, **style) -> None:
    bars = [(at, a - origin, b - origin) for at, spans in zip(positions, sets, strict=True) for a, b in spans]
    panel.vlines(*zip(*bars, strict=True), **style)


def sets_of_one_row(_draws: int) -> page.Parts:
    strengths, shares = math.log(50) * np.logspace(0, -4, 100), np.logspace(0, -10, 21)
    problems = [_problem(100, 0.0, strength, FIGURE_SEED) for strength in strengths]
    exact = [methods.adaptive(problem, [ALPHA])[0].intervals for problem in problems]
    best = int(np.argmin([length(spans) for spans in exact]))
    grids = [methods.grid(problems[best], [ALPHA], share)[0] for share in shares]
    truth = problems[best].truth

    figure, (left, right) = page.panels(2, sharey=True)
    _bars(left, strengths, exact, truth, color=page.BLUE, linewidth=1.5)
    left.set(title="Exact sets against strength", xlabel="strength", ylabel="candidate − true target")
    _bars(right, shares, [one.intervals for one in grids], truth, color=page.SKY, linewidth=9, label="outer")
    approximate = [one.approximate for one in grids]
    _bars(right, shares, approximate, truth, color=page.RED, linewidth=3, label="approximate")
    ends = [end - truth for span in exact[best] for end in span]
    right.hlines(
        ends, shares[-1] / 2, 2 * shares[0], color=page.BLUE, linewidth=1.2, label="exact set's ends"
    )
    right.set(title=f"Grid sets against ε, at strength {strengths[best]:.2g}", xlabel="ε / ‖y‖²")
    for panel in (left, right):
        panel.axhline(0, color=page.BLACK, linewidth=0.8, linestyle="--", label="true target")
        panel.set_xscale("log")
        panel.invert_xaxis()
    page.legend_below(figure, right)
    return {"ridge": figure}


def _observe(draw: Draw):
    """Each kind of set, at each ε."""
    belongs = covers(methods.oracle(draw, [ALPHA]), draw.truth)
    wide = [methods.grid(draw, [ALPHA], share, WIDE_BOUNDS)[0] for share in SHARES]
    narrow = [methods.grid(draw, [ALPHA], share)[0] for share in SHARES]
    adaptive = [methods.adaptive(draw, [ALPHA], share)[0] for share in SHARES]
    for found in (*wide, *narrow, *adaptive):
        methods.check_enclosure(draw, found, belongs)
    return {
        "`grid`, approximate set": [found.approximate for found in wide],
        "`grid`, outer set": [found.intervals for found in wide],
        "`adaptive`, outer set": [found.intervals for found in adaptive],
        "`grid` on [min y, max y], approximate set": [found.approximate for found in narrow],
        "`grid` on [min y, max y], outer set": [found.intervals for found in narrow],
        "Far knots on [min y, max y]": [[methods.far_knots(draw, share)] for share in SHARES],
    }, belongs


def coverage(draws: int) -> page.Parts:
    count, figures, exact = PROBLEMS_PER_DRAW * draws, [], []
    for seed in range(count):
        draw = _problem(101, 50.0, 0.01, seed)
        kinds, belongs = _observe(draw)
        figures.append([[(covers(one, draw.truth), length(one)) for one in sets] for sets in kinds.values()])
        exact.append(belongs)
    rows = [
        [name, *(f"{covered:.3f} ({size:.2f})" for covered, size in means)]
        for name, means in zip(kinds, np.mean(figures, axis=0), strict=True)
    ]
    note = (
        f"Coverage, and mean length in brackets, over {count:,} problems. The exact set covers "
        f"{np.mean(exact):.3f}; the standard error at 0.9 is {math.sqrt(ALPHA * (1 - ALPHA) / count):.3f}."
    )
    head = ["Set", *(f"ε = {page.power(share)}·‖y‖²" for share in SHARES)]
    return {"coverage": f"{note}\n\n{page.table(head, rows)}"}
