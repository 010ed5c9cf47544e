"""Reading the protocol's requests."""

import zlib
from typing import Any, NamedTuple

from conformald.errors import InvalidInput, LimitExceeded
from conformald.schemas.inference import InferParameters, InferRequest, ModelMetadata, TensorMetadata
from conformald.service.errors import NotFound
from conformald.service.jobs import Job, NotBrief, Workspace
from conformald.service.metrics import Tally
from conformald.service.parsing import parse
from conformald.service.store import Entry
from conformald.service.tasks.batches import Batch
from conformald.service.tasks.inference.inputs import count_rows, encode_inputs
from conformald.service.tasks.inference.number_arrays import NumberArrays
from conformald.service.tasks.inference.outputs import DATATYPES, Inferred, Tensors
from conformald.service.tasks.results import Answered, to_json

_INPUT_DATATYPES = {"number": "FP64", "boolean": "BOOL"}
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32
_BRIEF_BYTES = 1 << 20


class Envelope(NamedTuple):
    """What a request says outside its body."""

    version: str | None
    json_length: int | None
    is_compressed: bool
    max_body_bytes: int
    request_id: str


def check_version(model: Entry, version: str | None) -> None:
    if version not in (None, str(model.version)):
        raise NotFound(
            "version_not_found",
            f"The model {model.name!r} is at version {model.version}, and no other is kept. "
            "Ask for that one, or leave the version out.",
        )


def metadata(workspace: Workspace, job: Job[Answered], *, version: str | None) -> Answered:
    assert job.source is not None
    check_version(job.source, version)
    model, _ = workspace.load(job)
    inputs = {each.name: _INPUT_DATATYPES.get(each.type, "BYTES") for each in model.known.used}
    answer = ModelMetadata(
        name=job.source.name,
        versions=[str(job.source.version)],
        platform="conformald",
        inputs=_described(inputs),
        outputs=_described(DATATYPES),
    )
    return Answered(to_json(answer), Tally({}))


def for_tensors(workspace: Workspace, job: Job[Any], *, envelope: Envelope) -> Batch[Inferred]:
    assert job.source is not None
    check_version(job.source, envelope.version)
    body = job.body if isinstance(job.body, bytes) else job.body.read_bytes()
    if envelope.is_compressed:
        body = _expanded(body, envelope.max_body_bytes)
        if job.brief and len(body) > _BRIEF_BYTES:
            raise NotBrief
    length = len(body) if envelope.json_length is None else envelope.json_length
    if length > len(body):
        raise InvalidInput(
            "invalid_request", f"Inference-Header-Content-Length is past the body's {len(body):,} bytes."
        )
    arrays = NumberArrays(body[:length])
    request, known = parse(InferRequest, arrays.rest), workspace.model(job).known
    n_rows = count_rows(request.inputs, known)
    workspace.limits.model.enforce("max_batch_size", n_rows, "rows", "Split the batch.")
    rows = encode_inputs(request.inputs, arrays, memoryview(body)[length:], known)
    parameters = request.parameters or InferParameters()
    is_binary: dict[str, bool] = (
        {} if request.outputs else dict.fromkeys(DATATYPES, parameters.binary_data_output)
    )
    for output in request.outputs or ():
        own = output.parameters.binary_data if output.parameters else None
        is_binary[output.name] = parameters.binary_data_output if own is None else own
    name = envelope.request_id if request.id is None else request.id
    layout = Tensors(job.source.name, job.source.version, name, n_rows, is_binary)
    return Batch(rows, [parameters.alpha], parameters.for_sets(), layout)


def _described(datatypes: dict[str, str]) -> list[TensorMetadata]:
    return [TensorMetadata(name=name, datatype=datatype, shape=[-1]) for name, datatype in datatypes.items()]


def _expanded(body: bytes, most: int) -> bytes:
    stream = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        expanded = stream.decompress(body, most + 1)
    except zlib.error:
        expanded = b""
    if len(expanded) > most:
        raise LimitExceeded(
            "expands_too_far",
            f"The body expands past the limit max_body_bytes of {most:,}. Send fewer rows at a time.",
        )
    if not stream.eof or stream.unused_data:
        raise InvalidInput("invalid_request", "The body is not one whole stream of its Content-Encoding.")
    return expanded
