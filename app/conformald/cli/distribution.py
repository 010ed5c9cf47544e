"""`conformald distribution`."""

from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import TYPE_CHECKING, Annotated

import typer

from conformald.cli.groups import AsJson, ModelName, Server, given, one_row
from conformald.cli.terminal import print_json, print_table, say, warn
from conformald.cli.views import digits_among, number

if TYPE_CHECKING:
    from conformald.client import Distribution


def distribution(
    model: ModelName,
    *,
    x: Annotated[str, typer.Option("--x", help="The row, as JSON.")],
    levels: Annotated[
        list[float] | None,
        typer.Option("--level", help="A probability whose quantile is wanted. Repeatable."),
    ] = None,
    thresholds: Annotated[
        list[float] | None, typer.Option("--threshold", help="A value that the target may pass. Repeatable.")
    ] = None,
    lower_bound: Annotated[float | None, typer.Option(help="The least that the target can be.")] = None,
    upper_bound: Annotated[float | None, typer.Option(help="The most that the target can be.")] = None,
    as_json: AsJson = False,
    server: Server,
) -> None:
    """Give one row's quantiles, and its chance of passing a threshold."""
    row, bounds = one_row(x), given(lower=lower_bound, upper=upper_bound) or None
    with server.connect() as client:
        answer = client.distribution(model, row, **given(levels=levels, thresholds=thresholds, bounds=bounds))
    (print_json if as_json else _show)(answer)
    warn(answer.warnings)


def _show(answer: "Distribution") -> None:
    digits = digits_among([answer.prediction, *(end for q in answer.quantiles for end in (q.lower, q.upper))])
    say(f"Prediction {number(answer.prediction, digits)}.")
    if answer.quantiles:
        say()
        rows = [
            [number(q.level, 17), _between(q.lower, q.upper, digits), q.encloses] for q in answer.quantiles
        ]
        print_table(["level", "quantile", "encloses"], rows, ["level", "quantile"])
    if answer.probabilities:
        say()
        headers = ["threshold", "chance of at most this", "chance of more"]
        rows = [
            [number(p.threshold, 17), _between(p.lower, p.upper, 3), _between(1 - p.upper, 1 - p.lower, 3)]
            for p in answer.probabilities
        ]
        print_table(headers, rows, headers)


def _between(lower: float | None, upper: float | None, digits: int) -> str:
    """Rounded outwards, so that the bounds stay true."""
    start = "-inf" if lower is None else number(lower, digits, ROUND_FLOOR)
    return f"{start} to {'inf' if upper is None else number(upper, digits, ROUND_CEILING)}"
