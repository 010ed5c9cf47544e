"""From the JSON body of a batch to its options and its rows."""

from typing import TypeVar

import numpy as np
import simdjson

from conformald.modeling import BatchRequest
from conformald.modeling.output.json_sets import dumps
from conformald.service.errors import InvalidBody
from conformald.service.parsing import Body, parse

Batch = TypeVar("Batch", bound=BatchRequest)


def parse_batch(schema: type[Batch], body: Body) -> Batch:
    """`rows` is a matrix if every cell is a number. Any other body, sound or not, goes the usual way."""
    text = body if isinstance(body, bytes) else body.read_bytes()
    try:
        return _of_numbers(schema, text)
    except (InvalidBody, KeyError, RuntimeError, TypeError, ValueError):
        pass
    return parse(schema, text)


def _of_numbers(schema: type[Batch], text: bytes) -> Batch:
    """Makes no object for a cell, which would take longer than its set does."""
    document = simdjson.Parser().parse(text)
    if not isinstance(document, simdjson.Object) or len(document) > len(schema.model_fields):
        raise TypeError("not the fields of a batch")
    rows, keys = document["rows"], set(document.keys())
    if not isinstance(rows, simdjson.Array) or len(keys) < len(document):
        raise TypeError("not one array of rows")
    cells = np.frombuffer(rows.as_buffer(of_type="d"))
    (width,) = set(map(len, rows))
    options = {key: document[key] for key in keys - {"rows"}}
    rest = dumps({key: _plain(value) for key, value in options.items()} | {"rows": [[]]})
    # `as_buffer` flattens to any depth, so an array within a row shows only as one bracket more.
    if np.count_nonzero(np.frombuffer(text, np.uint8) == ord("[")) != rest.count(b"[") + len(rows) - 1:
        raise TypeError("a cell is an array")
    return parse(schema, rest).model_copy(update={"rows": cells.reshape(len(rows), width)})


def _plain(value: object) -> object:
    if isinstance(value, simdjson.Array):
        return value.as_list()
    return value.as_dict() if isinstance(value, simdjson.Object) else value
