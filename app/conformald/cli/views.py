"""Datasets, models and sets, as people read them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import TYPE_CHECKING

from conformald.cli.terminal import print_table, say

if TYPE_CHECKING:
    from conformald.client import DatasetDescription, ModelDescription, Prediction
    from conformald.schemas.answers import Span
    from conformald.schemas.description import ResolvedLoss, ResolvedPenalty

MOST_LINES = 40
_MOST_FEATURES = 10
_MOST_CATEGORIES = 5
_DIGITS = 4
_GUARANTEES = {
    "finite_sample": "Coverage holds exactly for exchangeable rows",
    "approximate": "Coverage is approximate, since ranked rows were used for tuning",
}


def number(value: float, digits: int = _DIGITS, rounding: str = ROUND_HALF_EVEN) -> str:
    return repr(float(Context(digits, rounding).create_decimal(repr(value)))).removesuffix(".0")


def digits_for(result: Prediction) -> int:
    return digits_among(
        [result.prediction, *(end for span in result.intervals for end in (span.lower, span.upper))]
    )


def digits_among(ends: Iterable[float | None]) -> int:
    """Enough digits to show the distance between numbers that lie far from zero."""
    values = [end for end in ends if end is not None]
    spread = max(values) - min(values)
    if not spread:
        return _DIGITS + 1
    return _DIGITS + max(1, math.ceil(math.log10(max(map(abs, values)) / spread)))


def set_text(result: Prediction, digits: int) -> str:
    """The set in interval notation. Ends are rounded outwards, so that it still contains the exact one."""
    return " or ".join(_span_text(span, digits) for span in result.intervals) or "empty"


def _span_text(span: Span, digits: int) -> str:
    start = "(-inf" if span.lower is None else f"[{number(span.lower, digits, ROUND_FLOOR)}"
    return start + (", inf)" if span.upper is None else f", {number(span.upper, digits, ROUND_CEILING)}]")


def term(part: ResolvedLoss | ResolvedPenalty) -> str:
    """A loss or a penalty with its scalar parameters: `huber (delta 50)`."""
    parameters = [f"{name} {number(value)}" for name, value in part if isinstance(value, float)]
    return f"{part.kind} ({', '.join(parameters)})" if parameters else part.kind


def print_first(
    headers: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[str], total: int | None = None
) -> None:
    """The first of the rows, or of a `total` of which these are the first."""
    print_table(headers, rows[:MOST_LINES], numeric)
    if (hidden := (total or len(rows)) - MOST_LINES) > 0:
        say(f"... and {hidden:,} more. --json prints them all.")


def show_dataset(dataset: DatasetDescription) -> None:
    say(f"Dataset {dataset.name}: {dataset.n_rows:,} rows, to predict {dataset.target}.")
    say()
    rows = [
        [
            column.name,
            column.type,
            f"{column.missing:,}",
            f"left out: {column.left_out}" if column.left_out else _some(column.categories),
        ]
        for column in dataset.columns
    ]
    print_first(["column", "type", "missing", "notes"], rows, ["missing"])


def show_model(model: ModelDescription) -> None:
    target = f"log({model.target})" if model.target_transform == "log" else model.target
    say(f"Model {model.name}, version {model.version}: {target} from the dataset {model.dataset}.")
    learnt = {
        "curves and interactions": model.basis == "smooth",
        "a width for each row": model.noise == "learned",
        "a transform of the target": model.target_transform == "auto",
    }
    if any(learnt.values()):
        say(f"Learnt from the holdout: {'; '.join(name for name, has in learnt.items() if has)}.")
    own = {"prediction": model.offset, "scale": model.noise_column}
    for what, column in own.items():
        if column:
            say(f"Starts from your own {what}, in the column {column}.")
    if model.bounds:
        say(f"Sets are cut to {_span_text(model.bounds, 17)}.")
    say(f"Loss {term(model.loss)}, penalty {term(model.penalty)}, duality gap {model.gap:.2g}.")
    say(
        f"Fitted on {model.n_rows:,} rows, of which {model.n_scored:,} are ranked. "
        f"Sets can be finite from alpha {_at_least(model.min_alpha)}."
    )
    within = f", within each value of {model.group_by}" if model.group_by else ""
    say(f"{_GUARANTEES.get(model.guarantee, model.guarantee)}{within}.")
    say()
    (_show_importance if model.importance else _show_coefficients)(model)
    if model.groups:
        say()
        rows = [
            [
                "(missing)" if group.value is None else group.value,
                f"{group.n_scored:,}",
                _at_least(group.min_alpha),
            ]
            for group in model.groups
        ]
        print_first(["group", "ranked rows", "smallest alpha"], rows, ["ranked rows", "smallest alpha"])


def _show_importance(model: ModelDescription) -> None:
    shares = sorted(model.importance.items(), key=lambda item: -item[1])
    shown, rest = shares[:_MOST_FEATURES], shares[_MOST_FEATURES:]
    rows = [[name, f"{share:.1%}"] for name, share in shown]
    headers = ["feature", "importance"]
    if any(name in model.coef for name, _ in shown):  # a category has several, and a curve has none
        headers.append("coefficient")
        rows = [[name, share, number(model.coef[name]) if name in model.coef else ""] for name, share in rows]
    print_table(headers, rows, headers[1:])
    if rest:
        say(f"... and {len(rest):,} more, with {sum(share for _, share in rest):.1%} between them.")


def _show_coefficients(model: ModelDescription) -> None:
    """For a server that reports no importance."""
    terms = [
        ("(intercept)", model.intercept),
        *((name, value) for name, value in model.coef.items() if value),
    ]
    print_first(["term", "coefficient"], [[name, number(value)] for name, value in terms], ["coefficient"])
    if zeros := len(model.coef) + 1 - len(terms):
        say(f"Coefficients that are zero, and not shown: {zeros:,}.")


def _at_least(alpha: float) -> str:
    return number(alpha, 2, ROUND_CEILING)


def _some(categories: Sequence[str]) -> str:
    hidden = len(categories) - _MOST_CATEGORIES
    return ", ".join(categories[:_MOST_CATEGORIES]) + (f" and {hidden:,} more" if hidden > 0 else "")
