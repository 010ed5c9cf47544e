"""The paper's Figure 2: length against α."""

import numpy as np

from benchmarks.paper import data, methods, page
from conformald.conformal.intervals import length

ALPHAS = [tenths / 10 for tenths in range(1, 10)]
STYLES = {
    "oracle": {"color": page.BLACK, "linestyle": "none", "marker": "+", "markersize": 9, "zorder": 3},
    "split": {"color": page.GREY, "marker": "s", "markersize": 4},
    "adaptive": {"color": page.BLUE, "linewidth": 2},
    "grid 1e-2, approximate": {"color": page.RED, "linestyle": ":"},
    "grid 1e-4, approximate": {"color": page.ORANGE, "linestyle": "--"},
    "grid 1e-4, outer": {"color": page.SKY, "linestyle": "-."},
}


def _lengths(draw: data.Draw) -> list[list[float]]:
    """For each entry of STYLES, the length at each α."""
    coarse, fine = (methods.grid(draw, ALPHAS, share) for share in (1e-2, 1e-4))
    families = [
        [[span] for span in methods.oracle(draw, ALPHAS)],
        [[span] for span in methods.split(draw, ALPHAS)],
        [found.intervals for found in methods.adaptive(draw, ALPHAS)],
        [found.approximate for found in coarse],
        [found.approximate for found in fine],
        [found.intervals for found in fine],
    ]
    return [[length(spans) for spans in family] for family in families]


def length_against_alpha(draws: int) -> page.Parts:
    figure, axes = page.panels(2)
    for panel, experiment in zip(axes, (data.DIABETES_LASSO, data.BOSTON), strict=True):
        means = np.mean([_lengths(draw) for draw in experiment.draws(draws)], axis=0)
        for (label, style), lengths in zip(STYLES.items(), means, strict=True):
            panel.plot(ALPHAS, lengths, label=label, **style)
        panel.set(title=experiment.title, xlabel="α", ylabel="mean length", ylim=(0, None))
    page.legend_below(figure, axes[0])
    return {"alpha": figure}
