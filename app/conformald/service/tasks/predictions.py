"""Single predictions, alone or several on one trip. Either way a request gets the same bytes."""

import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from conformald.errors import InvalidInput, LimitExceeded
from conformald.interrupt import checkpoint
from conformald.modeling import Model, PredictRequest
from conformald.modeling.answering.sets import MAX_GAP
from conformald.modeling.output.json_sets import predictions_json
from conformald.service.jobs import Job, NotBrief, Workspace, for_at_most
from conformald.service.metrics import Tally
from conformald.service.parsing import parse
from conformald.service.store import Entry
from conformald.service.tasks.questions import check_witness
from conformald.service.tasks.results import Answered
from conformald.service.tasks.tallies import tally_of
from conformald.tables import EncodedRows, encode_rows

_ALLOWANCE_SECONDS = 0.02  # of the processor, after which a trip turns back with what it has
_REFUSALS = (InvalidInput, LimitExceeded)


class Trip(NamedTuple):
    """Requests are known by their position. Those that are slow or at fault are left to come alone."""

    answers: dict[int, Answered]
    plain: dict[int, tuple[bytes, float]]  # one solve and no warning: the JSON and the gap say it all
    seconds_each: float | None

    def answer(self, position: int) -> Answered | None:
        if plain := self.plain.get(position):
            return Answered(plain[0], Tally({}, 1, 1, plain[1]))
        return self.answers.get(position)


def predict_alone(workspace: Workspace, job: Job[Any], *, witness: bool) -> tuple[Answered, float]:
    """The answer, and the processor's time that it took."""
    started = time.thread_time()
    request = parse(PredictRequest, job.body)
    check_witness(request, allowed=witness)
    assert job.source is not None
    return _predict(workspace.model(job), job.source, request), time.thread_time() - started


def predict_together(workspace: Workspace, job: Job[Trip], *, bodies: Sequence[bytes]) -> Trip:
    model, trip = workspace.model(job), Trip({}, {}, None)
    model.warm()
    assert job.source is not None
    started, is_cut_short = time.thread_time(), False
    try:
        with for_at_most(_ALLOWANCE_SECONDS, time.thread_time):
            _fill(trip, model, job.source, bodies)
    except NotBrief:
        is_cut_short = True
    tried = len(trip.answers) + len(trip.plain) + is_cut_short
    return trip._replace(seconds_each=(time.thread_time() - started) / tried if tried else None)


def _fill(trip: Trip, model: Model, entry: Entry, bodies: Sequence[bytes]) -> None:
    alike: defaultdict[str, dict[int, PredictRequest]] = defaultdict(dict)
    for position, body in enumerate(bodies):
        with suppress(*_REFUSALS):
            request = parse(PredictRequest, body)
            if request.method == "adaptive" and request.detail == "summary":
                # By their text, as 0.0 equals -0.0 and is not written the same.
                alike[repr([value for name, value in vars(request).items() if name != "x"])][position] = (
                    request
                )
    for requests in alike.values():
        if model.row_wise and len(requests) > 1:
            with suppress(*_REFUSALS):
                trip.plain.update(_plain_answers(model, entry, requests))
        for position, request in requests.items():
            if position not in trip.plain:
                checkpoint()
                with suppress(*_REFUSALS):
                    trip.answers[position] = _predict(model, entry, request)


def _plain_answers(
    model: Model, entry: Entry, requests: dict[int, PredictRequest]
) -> dict[int, tuple[bytes, float]]:
    """In one call, but for rows with a warning, whose words may depend on the row's place in it."""
    positions, options = list(requests), next(iter(requests.values()))
    rows = encode_rows(model.known, [request.x for request in requests.values()])
    if rows.row_notices:
        usual = [index for index in range(len(positions)) if index not in rows.row_notices]
        if not usual:
            return {}
        positions, rows = [positions[index] for index in usual], EncodedRows(rows.cells[usual], {}, {})
    table = model.sets(rows, [options.alpha], options)
    found = zip(
        predictions_json(table, entry.name, entry.version), table.numbers[:, 0, MAX_GAP].tolist(), strict=True
    )
    return {
        positions[index]: plain
        for index, plain in enumerate(found)
        if index not in table.others and index not in table.notices
    }


def _predict(model: Model, entry: Entry, request: PredictRequest) -> Answered:
    table = model.sets(encode_rows(model.known, [request.x], field="x"), [request.alpha], request)
    (text,) = predictions_json(table, entry.name, entry.version)
    return Answered(text, tally_of(table))
