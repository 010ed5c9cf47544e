"""From sets to output tensors."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np
import orjson

from conformald.modeling.answering.sets import SetTable
from conformald.modeling.output.columns import columns_of
from conformald.modeling.output.json_sets import dumps
from conformald.schemas.inference import OutputName
from conformald.service.tasks.inference.inputs import LENGTH_BYTES
from conformald.service.tasks.layouts import NUMBER_COLUMNS, Fragments, with_commas
from conformald.tables.results import SetColumns

DATATYPES = {name: "FP64" if name in NUMBER_COLUMNS else "BYTES" for name in get_args(OutputName)}

_PARAMETERS = "parameters"


class Inferred(NamedTuple):
    body: bytes
    json_length: int | None  # if bytes follow the JSON


@dataclass(frozen=True, slots=True)
class Tensors:
    """An `InferAnswer`, followed by those of its outputs that were asked for as bytes."""

    model: str
    version: int
    id: str
    n_rows: int
    is_binary: dict[str, bool]  # for each output

    def part(self, table: SetTable) -> Fragments:
        sets = columns_of(table)
        parameters: dict[str, float | str] = {"alpha": sets.alphas[0]}
        if sets.effective_alphas:
            parameters["effective_alpha"] = sets.effective_alphas[0]
        for notice in sets.warnings:
            parameters.setdefault(notice.code, notice.message)
        outputs = {name: _output(sets, name, binary=binary) for name, binary in self.is_binary.items()}
        return {_PARAMETERS: dumps(parameters), **outputs}

    def whole(self, parts: Sequence[Fragments]) -> Inferred:
        parameters: dict[str, object] = {}
        for part in parts:
            parameters = orjson.loads(part[_PARAMETERS]) | parameters
        origin = {"model_name": self.model, "model_version": str(self.version), "id": self.id}
        head, tail = [dumps(origin | {_PARAMETERS: parameters})[:-1], b',"outputs":['], []
        for index, (name, binary) in enumerate(self.is_binary.items()):
            fragments = [part[name] for part in parts]
            tensor = {"name": name, "datatype": DATATYPES[name], "shape": [self.n_rows]}
            head += [b"," * bool(index), dumps(tensor)[:-1]]
            if binary:
                head.append(b',"parameters":{"binary_data_size":%d}}' % sum(map(len, fragments)))
                tail += fragments
            else:
                head += [b',"data":[', *with_commas(fragments), b"]}"]
        head.append(b"]}")
        return Inferred(b"".join(head + tail), sum(map(len, head)) if tail else None)


def _output(sets: SetColumns, name: str, *, binary: bool) -> bytes:
    if name in NUMBER_COLUMNS:
        numbers = getattr(sets, name)
        if binary:
            return np.asarray(numbers, "<f8").tobytes()
        # The protocol's JSON has neither infinity nor null, which a typed client would read as 0.
        return dumps(np.clip(numbers, -sys.float_info.max, sys.float_info.max))[1:-1]
    if name == "encloses":
        texts = sets.encloses
    else:
        texts = sets.notation().to_pylist() if name == "set" else sets.warning_codes()
    if not binary:
        return dumps(texts)[1:-1]
    # All of them are ASCII, so a text's length is that of its bytes.
    framed = {text: len(text).to_bytes(LENGTH_BYTES, "little") + text.encode() for text in set(texts)}
    return b"".join(map(framed.__getitem__, texts))
