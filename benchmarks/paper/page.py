"""Tables and plots, and the page that shows them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.pages import DOCS, with_block

ROOT = DOCS.parent
PAGE = DOCS / "paper.md"

# One colour for each kind of set in every plot, from the Okabe-Ito palette for colour-blind readers.
BLACK, GREY, BLUE, SKY, ORANGE, RED = "#000000", "#888888", "#0072b2", "#56b4e9", "#e69f00", "#d55e00"

# A part of the page: Markdown for the block of that name, or a plot for the image of that name.
Parts = dict[str, str | Figure]


def power(share: float) -> str:
    return f"{share:.0e}".replace("e-0", "e-")


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["--:"] * (len(head) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [head, rule, *rows])


def panels(count: int, **options):
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    axes = figure.subplots(1, count, **options)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return figure, axes


def legend_below(figure: Figure, panel) -> None:
    handles, labels = panel.get_legend_handles_labels()
    columns = len(labels) if len(labels) <= 4 else 3
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def write(parts: Parts, folder: Path) -> None:
    """Put the page into `folder`, with each `<!-- name -->` block replaced, and its plots beside it."""
    text = PAGE.read_text("utf-8")
    (folder / "images").mkdir(parents=True, exist_ok=True)
    for name, part in parts.items():
        if isinstance(part, Figure):
            part.savefig(folder / "images" / f"paper-{name}.png", dpi=110, metadata={"Software": None})
            continue
        text = with_block(text, name, part)
    (folder / PAGE.name).write_text(text, "utf-8")
