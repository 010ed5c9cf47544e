"""Making models: by a fit, or from a model and more rows."""

from typing import Any

from conformald.modeling import Model, ModelSettings, ModelState, ObservationsRequest, fit_model
from conformald.service.jobs import Job, Workspace
from conformald.service.metrics import Tally
from conformald.service.parsing import parse
from conformald.service.store import FileReader, past_memory_limit
from conformald.service.tasks.datasets import read_table
from conformald.service.tasks.results import Made, to_json
from conformald.tables import Table

_LABELS = ("name", "version")  # the store adds them


def dataset_name(workspace: Workspace, job: Job[str]) -> str:
    return parse(ModelSettings, job.body).dataset


def fit(workspace: Workspace, job: Job[Made], *, stored: int, limit: int) -> Made:
    settings, reader = parse(ModelSettings, job.body), workspace.reader(job)
    table = read_table(reader)
    scaled = _scaled_copy_bytes(table, settings)
    if scaled and stored + scaled > limit:  # known before the fit, so refused before it
        raise past_memory_limit(stored + scaled, limit)
    return write_model(workspace, job, fit_model(table, settings, workspace.limits.model), reader)


def observe(workspace: Workspace, job: Job[Made]) -> Made:
    def check_size(rows: int, _: int) -> None:
        workspace.limits.model.enforce(
            "max_observations", rows, "observations", "Send them in several requests."
        )

    request = parse(ObservationsRequest, job.body, check_size)
    model, reader = workspace.load(job)
    state, answer = model.observe(request)
    draft = write_model(workspace, job, state, reader).draft
    return Made(draft, to_json(answer), Tally.of_warnings(answer.warnings))


def warm(workspace: Workspace, job: Job[None]) -> None:
    workspace.model(job).warm()


def _scaled_copy_bytes(table: Table, settings: ModelSettings) -> int:
    if not settings.standardize:
        return 0
    usable = sum(column.left_out is None and column.type != "text" for column in table.columns)
    return table.target.nbytes * (usable if settings.features is None else len(settings.features))


def write_model(
    workspace: Workspace, job: Job[Any], state: ModelState, source: FileReader | None = None
) -> Made:
    model = Model(state, "", 0, workspace.limits.model)
    summary, described = model.summary(), to_json(model.describe(), *_LABELS)
    draft = workspace.writer(job, source).draft(
        to_json(summary, *_LABELS), described, state.meta, state.arrays, state.grown
    )
    return Made(draft, described, Tally.of_warnings(summary.warnings))
