"""Finite unions of closed intervals, as sorted lists of (lower, upper)."""

from collections.abc import Iterable, Sequence

Span = tuple[float, float]


def union(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for lower, upper in sorted(spans):
        if merged and lower <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], upper)
        else:
            merged.append((lower, upper))
    return merged


def clip(spans: Iterable[Span], lower: float, upper: float) -> list[Span]:
    return [(max(a, lower), min(b, upper)) for a, b in spans if a <= upper and b >= lower and lower <= upper]


def difference(spans: Iterable[Span], removed: Sequence[Span]) -> list[Span]:
    """The stretches of positive length in `spans` that `removed` does not cover."""
    rest = []
    for lower, upper in spans:
        for a, b in removed:
            if a < upper and b > lower:
                if a > lower:
                    rest.append((lower, a))
                lower = b
        if lower < upper:
            rest.append((lower, upper))
    return rest


def length(spans: Iterable[Span]) -> float:
    return sum((upper - lower for lower, upper in spans), 0.0)
