"""Rows of results, and the page that shows them."""

import re
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: str
    other: str
    result: str
    target: str = ""
    met: bool | None = None

    def markdown(self):
        verdict = {True: "yes", False: "**no**", None: ""}[self.met]
        return f"| {' | '.join([*self[:5], verdict])} |"


def seconds(value):
    unit, scale = next(pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 0)) if value >= pair[1])
    return f"{float(f'{value / (scale or 1e-6):.3g}'):g} {unit}"


def faster(work, ours, name, other, times):
    ratio = other / ours
    shown = f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.1f}"
    return Row(
        work, seconds(ours), f"{name}: {seconds(other)}", f"{shown}× faster", f"{times}×", ratio >= times
    )


def at_most(work, ours, name, other, times):
    ratio = ours / other
    return Row(
        work,
        seconds(ours),
        f"{name}: {seconds(other)}",
        f"{ratio:.2f}× the time",
        f"≤ {times}×",
        ratio <= times,
    )


def write(page, rows, hardware):
    """Replace what stands between the page's two markers."""
    head = ["| Work | conformald | Against | Result | Target | Met |", "| --- " * 6 + "|"]
    table = "\n".join([f"Measured on {hardware}.", "", *head, *(row.markdown() for row in rows)])
    pattern = re.compile(r"(<!-- figures -->\n).*?(<!-- /figures -->)", re.DOTALL)
    page.write_text(pattern.sub(lambda match: f"{match[1]}{table}\n{match[2]}", page.read_text()))
