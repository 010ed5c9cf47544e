"""Rows of results."""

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


def table(rows):
    head = ["| Work | conformald | Against | Result | Target | Met |", "| --- " * 6 + "|"]
    return "\n".join([*head, *(row.markdown() for row in rows)])
