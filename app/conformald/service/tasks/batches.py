"""Answering a batch: at once if it is brief, or else in chunks that any worker can take."""

import math
import pickle
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

from conformald.modeling import BatchRequest, Model
from conformald.modeling.answering.sets import SetTable
from conformald.schemas.columns import ColumnsRequest
from conformald.schemas.questions import SetRequest
from conformald.service.jobs import Job, NotBrief, Workspace, for_at_most
from conformald.service.metrics import Tally
from conformald.service.tasks.batch_bodies import encode_batch, parse_batch
from conformald.service.tasks.layouts import Columns, Fragments, Layout, Results
from conformald.service.tasks.questions import check_witness
from conformald.service.tasks.tallies import tally_of
from conformald.tables import EncodedRows

Whole = TypeVar("Whole")

BRIEF_SECONDS = 0.25  # work that a spare worker may take

_FEW_ROWS = 4  # count as one prediction
_CHUNKS = 24
_SEARCHED_ROWS = (1, 512)  # the fewest and the most in a chunk
_CLOSED_FORM_ROWS = (256, 8192)
_NARROW_ROWS = (2048, 8192)  # these take about a microsecond each
_MOST_CELLS = 500_000
_SPREAD_SECONDS = 0.04  # of long work, above which other workers save more than carrying it to them costs
_TELLING_SECONDS = 0.01  # a shorter time says more about overheads than about the rows


class Batch(NamedTuple, Generic[Whole]):
    """Rows, what is asked about them, and how to answer."""

    rows: EncodedRows
    alphas: list[float]
    options: SetRequest
    layout: Layout[Whole]
    first_row: int = 0

    def chunk(self, start: int, end: int) -> "Batch[Whole]":
        return self._replace(rows=self.rows.part(start, end), first_row=self.first_row + start)

    def sets(self, model: Model) -> SetTable:
        return model.sets(self.rows, self.alphas, self.options, self.first_row)


class Part(NamedTuple):
    fragments: Fragments
    tally: Tally


class Opening(NamedTuple, Generic[Whole]):
    """The start of a batch's answer, and the chunks that remain, which only `predict_chunk` reads."""

    layout: Layout[Whole]
    answered: list[Part]
    chunks: list[bytes]


Reader = Callable[[Workspace, Job[Any]], Batch[Whole]]


def for_results(workspace: Workspace, job: Job[Any], *, witness: bool) -> Batch[bytes]:
    request = parse_batch(BatchRequest, job.body, workspace.limits.model)
    check_witness(request, allowed=witness)
    return _batch(workspace, job, request, Results)


def for_columns(workspace: Workspace, job: Job[Any]) -> Batch[bytes]:
    return _batch(workspace, job, parse_batch(ColumnsRequest, job.body, workspace.limits.model), Columns)


def _batch(
    workspace: Workspace, job: Job[Any], request: BatchRequest, layout: Callable[[str, int], Layout[bytes]]
) -> Batch[bytes]:
    assert job.source is not None
    rows = encode_batch(workspace.model(job).known, request.rows)
    options = request.model_copy(update={"rows": []})
    return Batch(rows, request.alphas, options, layout(job.source.name, job.source.version))


def open_batch(workspace: Workspace, job: Job[Any], *, read: Reader[Whole]) -> Opening[Whole]:
    """Check the whole batch, and answer as much of it as is brief."""
    batch, model = read(workspace, job), workspace.model(job)
    n_rows, width = batch.rows.cells.shape
    if n_rows <= _FEW_ROWS:
        return Opening(batch.layout, [_part(batch, batch.sets(model))], [])
    model.warm()
    started = time.monotonic()
    with for_at_most(BRIEF_SECONDS if job.brief else math.inf):
        first = batch.chunk(0, 1).sets(model)
    size = chunk_rows(n_rows, width, closed_form=not first.others, is_narrow=model.row_wise)
    most_seconds = BRIEF_SECONDS if job.brief else _SPREAD_SECONDS
    answered, waiting = [_part(batch, first)], deque(pairwise([*range(1, n_rows, size), n_rows]))
    with suppress(NotBrief), for_at_most(2 * BRIEF_SECONDS):
        while waiting:
            start, end = waiting[0]
            spent = time.monotonic() - started
            is_telling = spent > _TELLING_SECONDS and (start > 1 or first.others)
            if is_telling and spent * (n_rows - start) / start > most_seconds:
                break
            answered.append(_part(batch, batch.chunk(start, end).sets(model)))
            workspace.limits.model.enforce_path(sum(part.tally.path_values for part in answered))
            waiting.popleft()
    return Opening(batch.layout, answered, [pickle.dumps(batch.chunk(*edges)) for edges in waiting])


def predict_chunk(workspace: Workspace, job: Job[Part], *, chunk: bytes) -> Part:
    batch = pickle.loads(chunk)
    return _part(batch, batch.sets(workspace.model(job)))


def chunk_rows(n_rows: int, width: int, *, closed_form: bool, is_narrow: bool = False) -> int:
    """It does not depend on timing or on the workers, so that the same request gives the same bytes."""
    fewest, most = (_NARROW_ROWS if is_narrow else _CLOSED_FORM_ROWS) if closed_form else _SEARCHED_ROWS
    return max(1, min(max(math.ceil(n_rows / _CHUNKS), fewest), most, _MOST_CELLS // max(1, width)))


def _part(batch: Batch[Any], table: SetTable) -> Part:
    return Part(batch.layout.part(table), tally_of(table))
