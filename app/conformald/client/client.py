"""One method for each operation of the service, under the operation's own name."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from tempfile import TemporaryFile
from typing import IO, Any, Self, Unpack

import httpx

from conformald.atomic import replacing
from conformald.client.batches import asker, in_parts, joined_results
from conformald.client.cells import Row, Values, as_cells, as_row, as_rows, index_of
from conformald.client.connection import Connection, Progress, idempotent, route
from conformald.client.errors import ConnectionFailed, ServiceError, lacks_route
from conformald.client.files import format_of, on_disk, predict_file
from conformald.client.labelled import Labelled
from conformald.client.options import (
    AnyBounds,
    ColumnOptions,
    FileOptions,
    FileQuestion,
    ModelSettings,
    SetOptions,
    alpha_list,
    distribution_fields,
    spelt_out,
)
from conformald.client.results import BatchAnswer, ModelDescription
from conformald.client.sets import Sets
from conformald.client.watching import Watch, progress_of, watched
from conformald.schemas import answers, datasets
from conformald.schemas.columns import ColumnsAnswer, FileFormat, FileSummary
from conformald.schemas.description import ModelSummary
from conformald.schemas.distribution import Distribution
from conformald.schemas.kinds import Side
from conformald.schemas.monitoring import Monitor
from conformald.schemas.progress import Progress as RequestProgress

_POLL_SECONDS = 0.2


class Client:
    """A connection to a conformald server. Threads may share one.

    `url` and `api_key` default to the variables CONFORMALD_URL and CONFORMALD_API_KEY. `timeout` is the
    longest wait for one answer, in seconds. A busy server is asked again, as its `Retry-After` says, for
    up to `retry_for` seconds. `transport` is httpx's, for a private certificate authority or a proxy.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float | None = 3600,
        retry_for: float = 60,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._connection = Connection(url, api_key, timeout, retry_for, transport)

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def wait_ready(self, timeout: float = 300) -> None:
        """Wait for a server that is starting. After `timeout` seconds, raise the last failure."""
        give_up = time.monotonic() + timeout
        while True:
            try:
                self._connection.send("GET", "/health/ready", retry=False, timeout=max(timeout, 1))
            except (ConnectionFailed, ServiceError) as error:
                is_final = isinstance(error, ServiceError) and error.status < 500
                if is_final or time.monotonic() + _POLL_SECONDS > give_up:
                    raise
                time.sleep(_POLL_SECONDS)
            else:
                return

    def put_dataset(
        self,
        name: str,
        X: Values | Mapping[str, Any],
        y: Values | None = None,
        *,
        target: str | None = None,
        feature_names: Sequence[str] | None = None,
    ) -> datasets.DatasetDescription:
        """Register `X` with `y`, or a frame or list of records whose column `target` is to be predicted."""
        table = Labelled.gather(X, y, target, feature_names)
        with TemporaryFile() as file:
            if (options := table.write(file)) is not None:
                path = route("datasets", name, "file")
                return self._connection.upload("PUT", path, datasets.DatasetDescription, file, options)
        return self._connection.call(
            "PUT", route("datasets", name), datasets.DatasetDescription, table.body()
        )

    def upload_dataset(
        self,
        name: str,
        file: str | os.PathLike[str],
        *,
        target: str | None = None,
        progress: Progress | None = None,
        **options: Unpack[FileOptions],
    ) -> datasets.DatasetDescription:
        """Register a CSV, TSV, JSON Lines, Parquet, xlsx or npz file. `progress` counts bytes."""
        path, query = route("datasets", name, "file"), {"target": target, **options}
        with _rereadable(file) as stream:
            return self._connection.upload("PUT", path, datasets.DatasetDescription, stream, query, progress)

    def preview_file(
        self, file: str | os.PathLike[str], **options: Unpack[FileOptions]
    ) -> datasets.DatasetPreview:
        """How the service would read a file. Nothing is kept."""
        with _rereadable(file) as stream:
            return self._connection.upload("POST", "/v1/previews", datasets.DatasetPreview, stream, options)

    def list_datasets(self) -> list[datasets.DatasetSummary]:
        return self._connection.call("GET", "/v1/datasets", datasets.DatasetList).datasets

    def get_dataset(self, name: str) -> datasets.DatasetDescription:
        return self._connection.call("GET", route("datasets", name), datasets.DatasetDescription)

    def delete_dataset(self, name: str) -> None:
        self._connection.send("DELETE", route("datasets", name))

    def put_model(
        self, name: str, *, dataset: str, watch: Watch | None = None, **settings: Unpack[ModelSettings]
    ) -> ModelDescription:
        """Fit a model, tuning whatever is omitted. `watch` is told how far the fit has come."""
        body = {"dataset": dataset, **spelt_out(settings)}
        with watched(self._connection, watch) as headers:
            return self._connection.call("PUT", route("models", name), ModelDescription, body, headers)

    def list_models(self) -> list[ModelSummary]:
        return self._connection.call("GET", "/v1/models", datasets.ModelList).models

    def get_model(self, name: str) -> ModelDescription:
        return self._connection.call("GET", route("models", name), ModelDescription)

    def delete_model(self, name: str) -> None:
        self._connection.send("DELETE", route("models", name))

    def export_model(self, name: str, file: str | os.PathLike[str]) -> None:
        """Save a model as a bundle, training rows included. The file appears only when it is whole."""
        path = route("models", name, "bundle")
        with replacing(file) as sink:
            self._connection.send("GET", path, sink=sink)

    def import_model(
        self, name: str, file: str | os.PathLike[str], *, progress: Progress | None = None
    ) -> ModelDescription:
        """Serve the model in a bundle, in place of any of that name. `progress` counts bytes."""
        path = route("models", name, "bundle")
        with _rereadable(file) as stream:
            return self._connection.upload("PUT", path, ModelDescription, stream, {}, progress)

    def predict(
        self, model: str, x: Row, *, alpha: float = 0.1, **options: Unpack[SetOptions]
    ) -> answers.Prediction:
        """The set for one row, given in column order or by column name."""
        body = {"x": as_row(x), "alpha": alpha, **spelt_out(options)}
        return self._connection.call("POST", route("models", model, "predict"), answers.Prediction, body)

    def predict_batch(
        self,
        model: str,
        rows: Values | Mapping[str, Any],
        *,
        alpha: float | None = None,
        alphas: Values | None = None,
        batch_size: int = 1000,
        progress: Progress | None = None,
        **options: Unpack[SetOptions],
    ) -> BatchAnswer:
        """The sets for any number of rows, at most `batch_size` to a request. `progress` counts rows."""
        question = {"alphas": alpha_list(alpha, alphas), **spelt_out(options)}
        ask = asker(self._connection, model, "predict-batch", BatchAnswer, question)
        return joined_results(in_parts(ask, as_rows(rows), batch_size, progress), index_of(rows))

    def predict_columns(
        self,
        model: str,
        rows: Values | Mapping[str, Any],
        *,
        alpha: float | None = None,
        alphas: Values | None = None,
        batch_size: int = 10_000,
        progress: Progress | None = None,
        **options: Unpack[ColumnOptions],
    ) -> Sets:
        """The same sets as `predict_batch`, as arrays with no object for each. This is the fast way."""
        question = {"alphas": alpha_list(alpha, alphas), **spelt_out(options)}
        parts = partial(in_parts, rows=as_rows(rows), batch_size=batch_size, progress=progress)
        try:
            ask = asker(self._connection, model, "predict-columns", ColumnsAnswer, question)
            return Sets.of_parts(parts(ask), index_of(rows))
        except ServiceError as error:
            if not lacks_route(error):
                raise
        batch = joined_results(
            parts(asker(self._connection, model, "predict-batch", BatchAnswer, question)), None
        )
        return Sets.of_results(batch.results, index_of(rows))

    def predict_file(
        self,
        model: str,
        file: str | os.PathLike[str],
        output: str | os.PathLike[str],
        *,
        alpha: float | None = None,
        alphas: Values | None = None,
        format: FileFormat | None = None,
        progress: Progress | None = None,
        **options: Unpack[FileQuestion],
    ) -> FileSummary:
        """Write the file's rows with their sets to `output`, which appears only when it is whole.

        `format` is Parquet for a name that ends in `.parquet`, else CSV. `progress` counts bytes sent.
        """
        question = {"alphas": alpha_list(alpha, alphas), **spelt_out(options)}
        with on_disk(file) as source, replacing(output) as sink:
            return predict_file(
                self._connection, model, source, sink, format or format_of(output), question, progress
            )

    def distribution(
        self,
        model: str,
        x: Row,
        *,
        levels: float | Values | None = None,
        thresholds: float | Values | None = None,
        bounds: AnyBounds = None,
    ) -> Distribution:
        """Limits on the quantile at each level, and bounds on the probability of at most each threshold."""
        body = {"x": as_row(x), **distribution_fields(levels, thresholds, bounds)}
        return self._connection.call("POST", route("models", model, "distribution"), Distribution, body)

    def monitor(self, model: str) -> Monitor:
        """The coverage of the rows observed since the fit, and the drift alarm."""
        return self._connection.call("GET", route("models", model, "monitor"), Monitor)

    def p_values(
        self, model: str, x: Row, candidates: Values, *, side: Side = "both"
    ) -> answers.PValuesAnswer:
        """Proven bounds on the conformal p-value of each candidate target."""
        body = {"x": as_row(x), "candidates": as_cells(candidates, "candidates"), "side": side}
        return self._connection.call("POST", route("models", model, "p-values"), answers.PValuesAnswer, body)

    def observe(
        self,
        model: str,
        X: Values | Mapping[str, Any],
        y: Values | None = None,
        *,
        target: str | None = None,
        feature_names: Sequence[str] | None = None,
        epsilon: float | None = None,
        idempotency_key: str | None = None,
    ) -> answers.ObservationsAnswer:
        """Learn labelled rows, given as to `put_dataset`. They go in one request: all are learnt, or none.

        Calls with one `idempotency_key` learn the rows once. Each call has a new key if none is given.
        """
        body = Labelled.gather(X, y, target, feature_names).body() | {"epsilon": epsilon}
        path = route("models", model, "observations")
        return self._connection.call(
            "POST", path, answers.ObservationsAnswer, body, idempotent(idempotency_key)
        )

    def evaluate(
        self,
        model: str,
        *,
        alpha: float | None = None,
        alphas: Values | None = None,
        n_test: int | None = None,
        seed: int = 0,
        watch: Watch | None = None,
    ) -> answers.Evaluation:
        """Coverage, length and time of full conformal, split conformal and the oracle on held-out rows."""
        body = {"alphas": alpha_list(alpha, alphas), "n_test": n_test, "seed": seed}
        path = route("models", model, "evaluate")
        with watched(self._connection, watch) as headers:
            return self._connection.call("POST", path, answers.Evaluation, body, headers)

    def get_progress(self, request_id: str) -> RequestProgress:
        """How far the open request with that `X-Request-ID` has come."""
        return progress_of(self._connection, request_id)


@contextmanager
def _rereadable(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    with on_disk(path) as file, file.open("rb") as stream:
        yield stream
