"""Both presets against whichever peer did best on each table at each size."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import gmean

from benchmarks.real_tables.tables import ALPHA, DRAWS, SOURCES, judge
from benchmarks.speed.report import table
from conformald.estimator import FullConformalRegressor

COLOURS = {"linear": "#b4690e", "auto": "#1f62b5"}


def intervals(preset, train, target, queries):
    model = FullConformalRegressor(preset).fit(train, target)
    if model.description_.guarantee != "finite_sample":
        raise SystemExit(f"The {preset} model has lost its guarantee.")
    return model.predict_interval(queries, ALPHA)


def measure(name):
    features, target = SOURCES[name].features_and_target()
    return pd.DataFrame(
        {"table": name, "rows": n_rows, "method": preset, **figures._asdict()}
        for preset in COLOURS
        for n_rows, figures in judge(partial(intervals, preset), features, target).items()
    )


def against(ours, peers):
    """Our lengths and scores as shares of the least among the peers, and the peer with the least score."""
    cases = peers.groupby(["table", "rows"])
    winners = peers.loc[cases["score"].idxmin()].set_index(["table", "rows"])["method"].rename("peer")
    ratios = ours.join(cases[["length", "score"]].min().join(winners), on=["table", "rows"], rsuffix="_peer")
    return ratios.assign(length=ratios.length / ratios.length_peer, score=ratios.score / ratios.score_peer)


def summary(ratios):
    lines = []
    for n_rows, cases in ratios.groupby("rows"):
        auto, linear = cases[cases.method == "auto"], cases[cases.method == "linear"]
        shares = gmean(auto.score), auto.score.max(), gmean(auto.length), gmean(linear.score)
        counts = f"{n_rows:,}", str(len(auto)), f"{auto.coverage.mean():.3f}"
        lines.append((*counts, *(f"{share:.2f}" for share in shares)))
    return table(("Rows", "Tables", "Coverage", "Score", "Worst table", "Length", "Score of `linear`"), lines)


def by_table(ratios):
    scores = ratios[ratios.method == "auto"].pivot(index="table", columns="rows", values="score")
    lines = [
        (name, *("" if np.isnan(score) else f"{score:.2f}" for score in scores.loc[name])) for name in SOURCES
    ]
    return table(("Table", *(f"{n_rows:,} rows" for n_rows in scores)), lines)


def losses(ratios):
    lost = ratios[(ratios.method == "auto") & (ratios.score.round(2) > 1)].sort_values("score")[::-1]
    lines = [(case.table, f"{case.rows:,}", f"{case.score:.2f}", case.peer) for case in lost.itertuples()]
    return table(("Table", "Rows", "Score", "Better there"), lines)


def plot(ratios, path):
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.axhline(1, color="0.3", linestyle="--", linewidth=1, label="best of the other methods")
    for (preset, colour), aside in zip(COLOURS.items(), (1.06, 0.94), strict=True):
        cases = ratios[ratios.method == preset]
        means = cases.groupby("rows")["score"].agg(gmean)
        axes.scatter(aside * cases.rows, cases.score, s=14, color=colour, alpha=0.45, linewidths=0)
        axes.plot(aside * means.index, means, color=colour, linewidth=2, marker="o", label=preset)
    axes.set(xscale="log", yscale="log", xlabel="Training rows", ylabel="Interval score (lower is better)")
    axes.set_xticks(list(DRAWS), [f"{n_rows:,}" for n_rows in DRAWS])
    axes.set_yticks([0.25, 0.5, 1, 2, 4], ["0.25", "0.5", "1", "2", "4"])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=120)
