"""`conformald register` and `conformald fit`."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from conformald.cli.groups import AsJson, Reading, Server, given, panel
from conformald.cli.terminal import complain, print_json, progress, say, stages, warn
from conformald.cli.views import show_dataset, show_model

if TYPE_CHECKING:
    from conformald.client import Client, DatasetDescription

_LONGEST_NAME = 100
_FILE_NAME = re.compile(r"/|\.(csv|tsv|jsonl|parquet|xlsx|npz)$", re.IGNORECASE)
_TOLD_OF_THE_DATASET = ("columns_left_out", "missing_values")
_LOSSES = "squared (the default), logcosh, linex, absolute, power, huber or quantile."
_PENALTIES = "ridge (the default), lasso, elastic_net, group_lasso, linf, slope or total_variation."

Target = Annotated[str | None, typer.Option(help="The column to predict. Only an npz file needs none.")]

_model, _objective = (
    panel("Model"),
    panel("Loss and penalty (strength, gamma and delta are tuned if omitted)"),
)


@dataclass(frozen=True, slots=True)
class Settings:
    preset: Annotated[
        Literal["linear", "auto"] | None,
        _model("auto learns curves, a width for each row and a transform of the target; linear if omitted."),
    ] = None
    basis: Annotated[Literal["linear", "smooth"] | None, _model("smooth learns curves and interactions.")] = (
        None
    )
    noise: Annotated[
        Literal["constant", "learned"] | None, _model("learned lets the width follow the row.")
    ] = None
    noise_column: Annotated[str | None, _model("A column with your own positive scale for each row.")] = None
    offset: Annotated[str | None, _model("A column with your own prediction, made without these rows.")] = (
        None
    )
    lower_bound: Annotated[float | None, _model("The least that the target can be, for every query.")] = None
    upper_bound: Annotated[float | None, _model("The most that the target can be, for every query.")] = None
    features: Annotated[list[str] | None, _model("A column to predict from. Repeatable; all if omitted.")] = (
        None
    )
    no_features: Annotated[bool, _model("Predict from no column, as with --offset.", "--no-features")] = False
    group_by: Annotated[str | None, _model("A column within whose values coverage is to hold.")] = None
    target_transform: Annotated[
        Literal["none", "log", "auto"] | None, _model("log suits a skewed, positive target; auto suits any.")
    ] = None
    fit_intercept: Annotated[bool, _model("Fit an intercept.")] = True
    standardize: Annotated[bool, _model("Put numeric columns on one scale.")] = True
    score: Annotated[Literal["residual", "gradient"], _model("What rows are ranked by.")] = "residual"
    tuning: Annotated[Literal["holdout", "all"], _model("Only holdout keeps coverage exact.")] = "holdout"
    seed: Annotated[int, _model("Chooses the holdout rows.")] = 0
    loss: Annotated[str | None, _objective(_LOSSES)] = None
    gamma: Annotated[float | None, _objective("Of logcosh and linex.")] = None
    delta: Annotated[float | None, _objective("Of huber.")] = None
    q: Annotated[float | None, _objective("Of power: the exponent, from 1 to 4.")] = None
    tau: Annotated[float | None, _objective("Of quantile.")] = None
    penalty: Annotated[str | None, _objective(_PENALTIES)] = None
    strength: Annotated[float | None, _objective("Weight of the penalty against the sum of losses.")] = None
    l1_ratio: Annotated[float | None, _objective("Of elastic_net.")] = None
    groups: Annotated[
        list[str] | None, _objective("Of group_lasso: columns from 0, as 0,1,2. Repeatable.")
    ] = None
    weights: Annotated[str | None, _objective("Of slope, as 1,0.8,0.6.")] = None
    l2: Annotated[float | None, _objective("Of group_lasso, linf, slope and total_variation.")] = None

    def for_service(self) -> dict[str, Any]:
        if self.features and self.no_features:
            raise typer.BadParameter("give either --features or --no-features.")
        return given(
            preset=self.preset,
            basis=self.basis,
            noise=self.noise,
            noise_column=self.noise_column,
            offset=self.offset,
            bounds=given(lower=self.lower_bound, upper=self.upper_bound) or None,
            loss=given(kind=self.loss, gamma=self.gamma, delta=self.delta, q=self.q, tau=self.tau),
            penalty=given(
                kind=self.penalty,
                strength=self.strength,
                l1_ratio=self.l1_ratio,
                groups=self.groups and [_numbers(group, int, "--groups") for group in self.groups],
                weights=self.weights and _numbers(self.weights, float, "--weights"),
                l2=self.l2,
            ),
            features=[] if self.no_features else self.features,
            group_by=self.group_by,
            target_transform=self.target_transform,
            fit_intercept=self.fit_intercept,
            standardize=self.standardize,
            score=self.score,
            tuning=self.tuning,
            seed=self.seed,
        )


def register(
    file: Annotated[Path, typer.Argument(help="A CSV, TSV, JSON Lines, Parquet, xlsx or npz file.")],
    *,
    target: Target = None,
    name: Annotated[str | None, typer.Option(help="Name of the dataset; the file's if omitted.")] = None,
    as_json: AsJson = False,
    reading: Reading,
    server: Server,
) -> None:
    """Register a file as a dataset, and show how it was read."""
    with server.connect() as client:
        dataset = _upload(client, file, name, target, reading)
    (print_json if as_json else show_dataset)(dataset)
    warn(dataset.warnings)


def fit(
    source: Annotated[str, typer.Argument(help="A file to register first, or the name of a dataset.")],
    *,
    target: Target = None,
    name: Annotated[
        str | None, typer.Option(help="Name of the model; that of the source if omitted.")
    ] = None,
    as_json: AsJson = False,
    settings: Settings,
    reading: Reading,
    server: Server,
) -> None:
    """Fit a model on a file or on a dataset. An earlier one of the same name is replaced."""
    request = settings.for_service()
    is_file = bool(target or reading.for_service() or _FILE_NAME.search(source) or Path(source).is_file())
    with server.connect() as client:
        dataset = _upload(client, Path(source), name, target, reading) if is_file else None
        dataset_name = dataset.name if dataset else source
        with stages("Fitting") as watch:
            model = client.put_model(name or dataset_name, dataset=dataset_name, watch=watch, **request)
    if dataset and not as_json:
        show_dataset(dataset)
        say()
    (print_json if as_json else show_model)(model)
    if dataset:
        warn(dataset.warnings)
    warn(warning for warning in model.warnings if not dataset or warning.code not in _TOLD_OF_THE_DATASET)
    if settings.preset is None:
        complain("hint", "--preset auto learns curves and a width for each row, which shortens most sets.")


def _upload(
    client: "Client", file: Path, name: str | None, target: str | None, reading: Reading
) -> "DatasetDescription":
    with progress("Uploading") as advance:
        options = reading.for_service()
        return client.upload_dataset(name or _name_of(file), file, target=target, progress=advance, **options)


def _name_of(file: Path) -> str:
    """`Ventes été 2024.xlsx` is named `Ventes-ete-2024`."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", file.stem) if not unicodedata.combining(c))
    name = re.sub(r"[^A-Za-z0-9._-]+", "-", letters).strip("._-")
    # Dropping letters could give two files one name, and the second would replace the first.
    if not 0 < len(name) <= _LONGEST_NAME or any(c.isalnum() and not c.isascii() for c in letters):
        raise typer.BadParameter(f"no name can be made from {file.name!r}; give one.", param_hint="--name")
    return name


def _numbers(text: str, kind: Callable[[str], float], flag: str) -> list[float]:
    try:
        return [kind(part) for part in text.split(",")]
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a list such as 3,2,1.", param_hint=flag) from None
