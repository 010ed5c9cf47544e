"""`conformald evaluate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from conformald.cli.groups import Alphas, AsJson, ModelName, Server, given
from conformald.cli.terminal import print_json, print_table, progress, say, warn
from conformald.cli.views import number

if TYPE_CHECKING:
    from conformald.schemas.answers import MethodResult

_HEADERS = ["method", "alpha", "coverage", "95% interval", "mean length", "median length", "ms per row"]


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
    with server.connect() as client, progress("Evaluating"):
        evaluation = client.evaluate(model, n_test=n_test, seed=seed, **given(alphas=alphas))
    if as_json:
        print_json(evaluation)
    else:
        say(f"Refitted on {evaluation.n_train:,} rows, and tried on {evaluation.n_test:,} others.")
        say()
        print_table(_HEADERS, map(_line, evaluation.results), _HEADERS[1:])
        say()
        say("full is this service. split fits on half of the rows. oracle is told the true target.")
    warn(evaluation.warnings)


def _line(result: "MethodResult") -> list[str]:
    interval = result.coverage_interval
    return [
        result.method,
        number(result.alpha),
        f"{result.coverage:.1%}",
        f"{interval.lower:.0%} to {interval.upper:.0%}",
        *(
            "inf" if length is None else number(length)
            for length in (result.mean_length, result.median_length)
        ),
        number(1000 * result.seconds_per_row, 2),
    ]
