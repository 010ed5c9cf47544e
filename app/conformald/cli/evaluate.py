"""`conformald evaluate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from conformald.cli.groups import Alphas, AsJson, ModelName, Server, given
from conformald.cli.terminal import print_json, print_table, say, stages, warn
from conformald.cli.views import number, print_first

if TYPE_CHECKING:
    from conformald.schemas.answers import Evaluation, MethodResult, Slice

_COVERAGE = ["coverage", "95% interval"]
_HEADERS = ["method", "alpha", *_COVERAGE, "interval score", "mean length", "median length", "ms per row"]
_SLICE_HEADERS = ["slice", "alpha", "rows", *_COVERAGE, "mean length"]
_METHODS = {
    "full": "full is this model.",
    "linear": "linear is the same with nothing learnt.",
    "split": "split fits on half of the rows.",
    "oracle": "oracle is told the true target.",
}


def evaluate(
    model: ModelName,
    *,
    alphas: Alphas = None,
    n_test: Annotated[
        int | None, typer.Option(help="Rows to hold out; a fifth, at most 200, if omitted.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Chooses those rows.")] = 0,
    as_json: AsJson = False,
    server: Server,
) -> None:
    """Measure coverage and length on held-out rows, beside split conformal."""
    with server.connect() as client, stages("Evaluating") as watch:
        evaluation = client.evaluate(model, n_test=n_test, seed=seed, watch=watch, **given(alphas=alphas))
    (print_json if as_json else _show)(evaluation)
    warn(evaluation.warnings)


def _show(evaluation: "Evaluation") -> None:
    say(f"Refitted on {evaluation.n_train:,} rows, and tried on {evaluation.n_test:,} others.")
    say()
    print_table(_HEADERS, map(_line, evaluation.results), _HEADERS[1:])
    say()
    methods = {result.method for result in evaluation.results}
    say(" ".join(meaning for method, meaning in _METHODS.items() if method in methods))
    say("The interval score is the length plus a penalty for each miss. Lower is better.")
    if evaluation.slices:
        say()
        print_first(_SLICE_HEADERS, [_slice_line(each) for each in evaluation.slices], _SLICE_HEADERS[1:])


def _line(result: "MethodResult") -> list[str]:
    has_score = "interval_score" in result.model_fields_set  # an older server gives none
    return [
        result.method,
        number(result.alpha),
        *_coverage(result),
        _length(result.interval_score) if has_score else "",
        _length(result.mean_length),
        _length(result.median_length),
        number(1000 * result.seconds_per_row, 2),
    ]


def _slice_line(rows: "Slice") -> list[str]:
    name = f"{rows.by} {'(missing)' if rows.label is None else rows.label}"
    return [name, number(rows.alpha), f"{rows.n_test:,}", *_coverage(rows), _length(rows.mean_length)]


def _coverage(result: "MethodResult | Slice") -> list[str]:
    interval = result.coverage_interval
    return [f"{result.coverage:.1%}", f"{interval.lower:.0%} to {interval.upper:.0%}"]


def _length(length: float | None) -> str:
    return "inf" if length is None else number(length)
