"""Asking a model something. For sets, the job's option says whether a witness may be shown."""

import math
import pickle
import time
from typing import NamedTuple

from pydantic_core import to_json as any_to_json

from conformald.modeling import BatchAnswer, BatchRequest, EvaluateRequest, PredictRequest, PValuesRequest
from conformald.service.errors import Forbidden
from conformald.service.jobs import Job, Workspace
from conformald.service.metrics import Tally
from conformald.service.parsing import parse
from conformald.service.tasks.results import Answered, to_json

# Chunks depend on the request alone, never on timing or on the workers, so that it gives the same bytes.
_OPENING_ROWS = 4
_CHUNKS = 24
_FEWEST_ROWS = 4
_MOST_ROWS = 512
_MOST_CELLS = 500_000
_BRIEF_SECONDS = 0.25


class Opening(NamedTuple):
    """The start of a batch's answer, and the chunks that remain, which only `predict_chunk` reads."""

    head: bytes
    first: Answered
    chunks: list[bytes]
    brief: bool


def predict(workspace: Workspace, job: Job[Answered]) -> Answered:
    request = parse(PredictRequest, job.body)
    _check_witness(request, allowed=job.options)
    answer = workspace.model(job).predict(request)
    return Answered(to_json(answer), Tally.of_sets([answer]))


def p_values(workspace: Workspace, job: Job[Answered]) -> Answered:
    request = parse(PValuesRequest, job.body)
    answer = workspace.model(job).p_values(request)
    return Answered(to_json(answer), Tally.of_warnings(answer.warnings))


def evaluate(workspace: Workspace, job: Job[Answered]) -> Answered:
    request = parse(EvaluateRequest, job.body)
    answer = workspace.model(job).evaluate(request)
    return Answered(to_json(answer), Tally.of_warnings(answer.warnings))


def open_batch(workspace: Workspace, job: Job[Opening]) -> Opening:
    """Check the whole batch and answer its first rows, whose time tells whether the rest is brief."""
    request = parse(BatchRequest, job.body)
    _check_witness(request, allowed=job.options)
    workspace.limits.model.enforce_batch(request)
    model = workspace.model(job)
    model.warm()
    rows = request.rows

    def part(start: int, size: int) -> BatchRequest:
        return request.model_copy(update={"rows": rows[start : start + size]})

    started = time.perf_counter()
    answer = model.predict_batch(part(0, _OPENING_ROWS))
    seconds = (time.perf_counter() - started) * len(rows) / _OPENING_ROWS
    size = min(max(math.ceil(len(rows) / _CHUNKS), _FEWEST_ROWS), _MOST_ROWS)
    size = max(1, min(size, _MOST_CELLS // max(1, len(rows[0]))))
    chunks = [pickle.dumps((part(start, size), start)) for start in range(_OPENING_ROWS, len(rows), size)]
    head = to_json(answer, "results").removesuffix(b"}") + b',"results":['
    return Opening(head, _results(answer, request), chunks, seconds < _BRIEF_SECONDS)


def predict_chunk(workspace: Workspace, job: Job[Answered]) -> Answered:
    request, first_row = pickle.loads(job.options)
    return _results(workspace.model(job).predict_batch(request, first_row), request)


def _results(answer: BatchAnswer, request: BatchRequest) -> Answered:
    """The items of `results`, without the brackets."""
    return Answered(any_to_json(answer.results)[1:-1], Tally.of_sets(answer.results, len(request.alphas)))


def _check_witness(request: PredictRequest | BatchRequest, *, allowed: bool) -> None:
    if request.detail == "witness" and not allowed:
        raise Forbidden(
            "witness_forbidden",
            "A witness reveals the training rows' residuals, so it needs an admin key. "
            "Use one, or ask for detail `path`.",
        )
