"""Cutting a batch into chunks, and answering them."""

import contextvars
import math
import pickle
import time
from contextlib import AbstractContextManager
from itertools import pairwise
from typing import NamedTuple

from pydantic_core import to_json as any_to_json

from conformald.interrupt import checkpoint, interruptible
from conformald.modeling import BatchAnswer, BatchRequest, Model
from conformald.service.jobs import Job, Workspace
from conformald.service.metrics import Tally
from conformald.service.parsing import parse
from conformald.service.tasks.questions import check_witness
from conformald.service.tasks.results import Answered, to_json

# Chunks depend on the request alone, never on timing or on the workers, so that it gives the same bytes.
_OPENING_ROWS = 4
_CHUNKS = 24
_MOST_ROWS = 512
_MOST_CELLS = 500_000
_TRIAL_SECONDS = 0.1
_BRIEF_SECONDS = 0.25


class Opening(NamedTuple):
    """The start of a batch's answer, and the chunks that remain, which only `predict_chunk` reads."""

    head: bytes
    answered: list[Answered]
    chunks: list[bytes]
    brief: bool


def open_batch(workspace: Workspace, job: Job[Opening], *, witness: bool) -> Opening:
    """Check the whole batch and try its first rows, whose time tells whether the rest is brief."""
    request = parse(BatchRequest, job.body)
    check_witness(request, allowed=witness)
    workspace.limits.model.enforce_batch(request)
    model = workspace.model(job)
    model.warm()
    assert job.source is not None
    empty = BatchAnswer(model=job.source.name, version=job.source.version, results=[])
    head = to_json(empty, "results").removesuffix(b"}") + b',"results":['
    first, *rest = _chunks(request)
    started = time.monotonic()
    try:
        # This may be the spare worker, so slow rows are given up here and queued as long work.
        with _for_at_most(_TRIAL_SECONDS if rest else math.inf):
            answered = _predict(model, *first)
    except _TooSlow:
        return Opening(head, [], [pickle.dumps(chunk) for chunk in (first, *rest)], brief=False)
    seconds = (time.monotonic() - started) * len(request.rows) / _OPENING_ROWS
    return Opening(head, [answered], [pickle.dumps(chunk) for chunk in rest], seconds < _BRIEF_SECONDS)


def predict_chunk(workspace: Workspace, job: Job[Answered], *, chunk: bytes) -> Answered:
    return _predict(workspace.model(job), *pickle.loads(chunk))


def _chunks(request: BatchRequest) -> list[tuple[BatchRequest, int]]:
    """Smaller requests, each with the index of its first row."""
    rows = request.rows
    size = min(max(math.ceil(len(rows) / _CHUNKS), _OPENING_ROWS), _MOST_ROWS)
    size = max(1, min(size, _MOST_CELLS // max(1, len(rows[0]))))
    edges = [0, *range(_OPENING_ROWS, len(rows), size), len(rows)]
    return [(request.model_copy(update={"rows": rows[start:end]}), start) for start, end in pairwise(edges)]


def _predict(model: Model, request: BatchRequest, first_row: int) -> Answered:
    """The items of `results`, without the brackets."""
    results = model.predict_batch(request, first_row).results
    return Answered(any_to_json(results)[1:-1], Tally.of_sets(results, len(request.alphas)))


class _TooSlow(Exception):
    pass


def _for_at_most(seconds: float) -> AbstractContextManager[None]:
    outside, end = contextvars.copy_context(), time.monotonic() + seconds

    def check() -> None:
        outside.run(checkpoint)
        if time.monotonic() > end:
            raise _TooSlow

    return interruptible(check)
