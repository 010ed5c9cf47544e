"""Datasets, models and sets, as people read them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import TYPE_CHECKING

from conformald.cli.terminal import print_table, say

if TYPE_CHECKING:
    from conformald.client import DatasetDescription, ModelDescription, Prediction
    from conformald.schemas.description import ResolvedLoss, ResolvedPenalty

_MOST_LINES = 40
_MOST_CATEGORIES = 5
_DIGITS = 4
_GUARANTEES = {
    "finite_sample": "Coverage holds exactly for exchangeable rows",
    "approximate": "Coverage is approximate, since ranked rows were used for tuning",
}


def number(value: float, digits: int = _DIGITS, rounding: str = ROUND_HALF_EVEN) -> str:
    return repr(float(Context(digits, rounding).create_decimal(repr(value)))).removesuffix(".0")


def digits_for(result: Prediction) -> int:
    """Enough digits to show the length of a set that lies far from zero."""
    ends = [end for span in result.intervals for end in (span.lower, span.upper) if end is not None]
    values = [*ends, result.prediction]
    spread = max(values) - min(values)
    if not spread:
        return _DIGITS + 1
    return _DIGITS + max(1, math.ceil(math.log10(max(map(abs, values)) / spread)))


def set_text(result: Prediction, digits: int = 17) -> str:
    """The set in interval notation. Ends are rounded outwards, so that it still contains the exact one."""
    pieces = [
        ("(-inf" if span.lower is None else f"[{number(span.lower, digits, ROUND_FLOOR)}")
        + (", inf)" if span.upper is None else f", {number(span.upper, digits, ROUND_CEILING)}]")
        for span in result.intervals
    ]
    return " or ".join(pieces) or "empty"


def term(part: ResolvedLoss | ResolvedPenalty) -> str:
    """A loss or a penalty with its scalar parameters: `huber (delta 50)`."""
    parameters = [f"{name} {number(value)}" for name, value in part if isinstance(value, float)]
    return f"{part.kind} ({', '.join(parameters)})" if parameters else part.kind


def print_first(headers: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[str]) -> None:
    print_table(headers, rows[:_MOST_LINES], numeric)
    if len(rows) > _MOST_LINES:
        say(f"... and {len(rows) - _MOST_LINES:,} more. --json prints them all.")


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
    say(f"Loss {term(model.loss)}, penalty {term(model.penalty)}, duality gap {model.gap:.2g}.")
    say(
        f"Fitted on {model.n_rows:,} rows, of which {model.n_scored:,} are ranked. "
        f"Sets can be finite from alpha {_at_least(model.min_alpha)}."
    )
    within = f", within each value of {model.group_by}" if model.group_by else ""
    say(f"{_GUARANTEES.get(model.guarantee, model.guarantee)}{within}.")
    say()
    terms = [
        ("(intercept)", model.intercept),
        *((name, value) for name, value in model.coef.items() if value),
    ]
    print_first(["term", "coefficient"], [[name, number(value)] for name, value in terms], ["coefficient"])
    if zeros := len(model.coef) + 1 - len(terms):
        say(f"Coefficients that are zero, and not shown: {zeros:,}.")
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


def _at_least(alpha: float) -> str:
    return number(alpha, 2, ROUND_CEILING)


def _some(categories: Sequence[str]) -> str:
    hidden = len(categories) - _MOST_CATEGORIES
    return ", ".join(categories[:_MOST_CATEGORIES]) + (f" and {hidden:,} more" if hidden > 0 else "")
