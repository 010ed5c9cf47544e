"""Timing, and tables of results."""

import time
from statistics import median


def elapsed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def typical(function, arguments):
    """The median wall time of one call."""
    return median(elapsed(function, argument) for argument in arguments)


def seconds(value):
    unit, scale = next(pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 0)) if value >= pair[1])
    return f"{float(f'{value / (scale or 1e-6):.3g}'):g} {unit}"


def compared(work, ours, name, other):
    ratio = max(ours, other) / min(ours, other)
    shown = f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.1f}"
    return (
        work,
        seconds(ours),
        f"{name}: {seconds(other)}",
        f"{shown}× {'faster' if ours < other else 'the time'}",
    )


def table(head, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows))


def comparisons(rows):
    return table(("Work", "conformald", "Against", "Result"), rows)
