"""The paper's Tables 1 to 4: coverage, length and time on held-out rows."""

import time
from collections import defaultdict

import numpy as np

from benchmarks.paper import data, methods
from benchmarks.paper.methods import ALPHA, covers
from benchmarks.paper.page import Parts, power, table
from benchmarks.paper.published import PUBLISHED
from conformald.conformal.intervals import clip, length

EXPERIMENTS = (data.DIABETES_LASSO, data.DIABETES_LINEX, data.BOSTON, data.FRIEDMAN, data.WAGES, data.WIDE)
SHARES = (1e-2, 1e-4, 1e-6, 1e-8)
GRIDS = [f"`grid` {power(share)}" for share in SHARES]
COLUMNS = {
    "Coverage": ".2f",
    "Length": ".3f",
    "Outer: coverage": ".2f",
    "Outer: length": ".3f",
    "Knots": ",.1f",
    "Time (ms)": ",.1f",
}


def _timed(method, draw, *arguments):
    start = time.process_time()
    (found,) = method(draw, [ALPHA], *arguments)
    return found, 1e3 * (time.process_time() - start)


def _observe(draw: data.Draw):
    """Each method's name, with its figures for one draw."""
    for name, method in (("Oracle", methods.oracle), ("Split", methods.split)):
        span, taken = _timed(method, draw)
        yield name, {"Coverage": covers([span], draw.truth), "Length": length([span]), "Time (ms)": taken}
    belongs = covers(methods.oracle(draw, [ALPHA]), draw.truth)
    answers = {name: _timed(methods.grid, draw, share) for name, share in zip(GRIDS, SHARES, strict=True)}
    answers["`adaptive`"] = _timed(methods.adaptive, draw)
    for name, (found, taken) in answers.items():
        methods.check_enclosure(draw, found, belongs)
        methods.check_agreement(found, answers["`adaptive`"][0])
        figures = {
            "Knots": found.solves + 1,
            "Time (ms)": taken,
            "Everywhere": found.encloses == "everywhere",
        }
        figures |= {"Outer: coverage": covers(found.intervals, draw.truth)}
        figures |= {"Outer: length": length(found.intervals)}
        figures |= {"Within range": length(clip(found.intervals, draw.target.min(), draw.target.max()))}
        if found.approximate is not None:
            figures |= {
                "Coverage": covers(found.approximate, draw.truth),
                "Length": length(found.approximate),
            }
        yield name, figures
    span = methods.far_knots(draw, SHARES[0])
    yield "Far knots", {"Coverage": covers([span], draw.truth), "Length": length([span])}


def _means(experiment: data.Experiment, draws: int) -> dict[str, dict[str, float]]:
    seen = defaultdict(list)
    for draw in experiment.draws(draws):
        for name, figures in _observe(draw):
            seen[name].append(figures)
    return {
        name: {key: np.mean([one[key] for one in all_]) for key in all_[0]} for name, all_ in seen.items()
    }


def _section(experiment: data.Experiment, means, draws: int) -> str:
    head = ["Method", *COLUMNS]
    rows = [
        [
            name,
            *(
                format(means[name][key], style) if key in means[name] else ""
                for key, style in COLUMNS.items()
            ),
        ]
        for name in ("Oracle", "Split", *GRIDS, "`adaptive`")
    ]
    n_rows, n_columns = next(experiment.draws(1)).design.shape
    edge = ", the smallest tried" if experiment.strength == experiment.strengths[-1] else ""
    adaptive = means["`adaptive`"]
    note = (
        f"{n_rows:,} training rows, {n_columns:,} columns, strength {experiment.strength:.3g}{edge}.\n"
        f"`adaptive` proves both tails in {round(adaptive['Everywhere'] * draws)} of {draws} draws; "
        f"its length within [min y, max y] is {adaptive['Within range']:.3f}."
    )
    if published := PUBLISHED.get(experiment):
        head += ["Paper: coverage", "Paper: length", "Paper: time (ms)"]
        theirs = [
            [f"{c:.2f}", f"{size:.3f}", f"{1e3 * s:,.0f}"] for c, size, s in zip(*published[1:], strict=True)
        ]
        rows = [ours + cells for ours, cells in zip(rows, [*theirs, [""] * 3], strict=True)]
        note += f"\nThe paper's figures are from its {published.source}."
    else:
        note += "\nThe paper has a plot of this case, but no table."
    return f"### {experiment.title}\n\n{note}\n\n{table(head, rows)}"


def _coarse_row(experiment: data.Experiment, means) -> list[str]:
    finest, ours = means[GRIDS[-1]]["Length"], [means[GRIDS[0]], means["Far knots"]]
    cells = [f"{one['Length'] / finest - 1:+z.1%} ({one['Coverage']:.2f})" for one in ours]
    paper = PUBLISHED.get(experiment)
    theirs = f"{paper.length[2] / paper.length[-1] - 1:+z.1%} ({paper.coverage[2]:.2f})" if paper else ""
    return [experiment.title, *(cell.replace("-", "−") for cell in (*cells, theirs))]


def tables(draws: int) -> Parts:
    results = {experiment: _means(experiment, draws) for experiment in EXPERIMENTS}
    return {
        "tables": "\n\n".join(_section(experiment, means, draws) for experiment, means in results.items()),
        "coarse": table(
            ["Experiment", "Nearest knot (`grid`)", "Far knot (authors' scripts)", "Paper"],
            [_coarse_row(experiment, means) for experiment, means in results.items()],
        ),
    }
