"""From input tensors to rows."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.schemas.inference import InferInput
from conformald.service.tasks.inference.number_arrays import NumberArrays, Span
from conformald.tables import EncodedRows, KnownColumns, encode_columns, encode_rows
from conformald.tables.words import quote

LENGTH_BYTES = 4  # before each element of a BYTES tensor

_DTYPES = {"BOOL": "u1", "BF16": "<u2"} | {
    f"{name}{bits}": f"<{kind}{bits // 8}"
    for name, kind in (("UINT", "u"), ("INT", "i"), ("FP", "f"))
    for bits in (8, 16, 32, 64)
}


def count_rows(inputs: Sequence[InferInput], known: KnownColumns) -> int:
    """How many rows the shapes promise. Names and shapes that do not fit the model are refused unread."""
    names = set()
    for tensor in inputs:
        if tensor.name in names:
            raise _invalid(tensor, "is given twice. Give it once.")
        if not math.prod(tensor.shape):
            raise _invalid(tensor, f"has the shape {tensor.shape}, and so no cells. Send at least one row.")
        names.add(tensor.name)
    if _is_matrix(inputs, known):
        n_rows, width = _matrix_shape(inputs[0], known)
        known.positions_in(range(width), "rows[0]")
        return n_rows
    for tensor in inputs:
        if tensor.shape[1:] not in ([], [1]):
            raise _invalid(tensor, f"has the shape {tensor.shape}. A column has [rows] or [rows, 1].")
    known.keys_in([tensor.name for tensor in inputs], "rows[0]")
    return max(tensor.shape[0] for tensor in inputs)


def encode_inputs(
    inputs: Sequence[InferInput], arrays: NumberArrays, binary: memoryview, known: KnownColumns
) -> EncodedRows:
    """`binary` is what follows the JSON."""
    columns: dict[str, Any] = {}
    for tensor in inputs:
        size = tensor.parameters.binary_data_size if tensor.parameters else None
        if size is None:
            span = arrays.span_of(tensor.data)
            columns[tensor.name] = _from_json(tensor) if span is None else _from_span(tensor, arrays, span)
        elif size > len(binary):
            raise _invalid(tensor, f"has a binary_data_size of {size:,}, but {len(binary):,} bytes are left.")
        else:
            columns[tensor.name], binary = _from_bytes(tensor, binary[:size]), binary[size:]
    if len(binary):
        raise InvalidInput(
            "invalid_tensor", f"{len(binary):,} bytes follow the last input. Check each binary_data_size."
        )
    if _is_matrix(inputs, known):
        (cells,), (n_rows, width) = columns.values(), _matrix_shape(inputs[0], known)
        if isinstance(cells, list):
            return encode_rows(known, [cells[at : at + width] for at in range(0, len(cells), width)])
        rows = cells.reshape(n_rows, width)
        return encode_rows(known, rows.tolist() if rows.dtype == bool else rows)
    return encode_columns(known, columns)


def _is_matrix(inputs: Sequence[InferInput], known: KnownColumns) -> bool:
    return len(inputs) == 1 and (inputs[0].name not in known.names or math.prod(inputs[0].shape[1:]) > 1)


def _matrix_shape(tensor: InferInput, known: KnownColumns) -> list[int]:
    """A vector is one row, unless the model has one column."""
    if len(tensor.shape) == 2:
        return tensor.shape
    return [*tensor.shape, 1] if len(known.names) == 1 else [1, *tensor.shape]


def _from_json(tensor: InferInput) -> list[Any]:
    cells = tensor.data
    if cells is None:
        raise _invalid(tensor, "has no `data`. Give it, or the parameter binary_data_size.")
    if len(tensor.shape) == 2 and cells and isinstance(cells[0], list):
        if not all(isinstance(row, list) and len(row) == tensor.shape[1] for row in cells):
            raise _invalid(tensor, f"has rows that do not fit its shape {tensor.shape}.")
        cells = list(chain.from_iterable(cells))
    _check_count(tensor, len(cells))
    return [cell if cell == cell else None for cell in cells]


def _from_span(tensor: InferInput, arrays: NumberArrays, span: Span) -> Floats:
    _check_count(tensor, arrays.count(span))
    if (cells := arrays.read(span, tensor.shape[-1])) is None:
        raise _invalid(
            tensor, f"has `data` that are not finite numbers in JSON, in the shape {tensor.shape}."
        )
    return cells


def _from_bytes(tensor: InferInput, data: memoryview) -> Any:
    if tensor.data:
        raise _invalid(tensor, "has both `data` and binary_data_size. Give one.")
    if tensor.datatype == "BYTES":
        return _texts(tensor, data)
    dtype = np.dtype(_DTYPES[tensor.datatype])
    if len(data) != (needed := math.prod(tensor.shape) * dtype.itemsize):
        raise _invalid(tensor, f"has {len(data):,} bytes, but its shape and datatype take {needed:,}.")
    cells = np.frombuffer(data, dtype)
    if tensor.datatype == "BF16":  # the upper half of a single-precision number
        cells = (cells.astype(np.uint32) << 16).view(np.float32)
    if cells.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            return cells.astype(np.float64)
    return cells != 0 if tensor.datatype == "BOOL" else cells


def _texts(tensor: InferInput, data: memoryview) -> list[str]:
    texts: list[str] = []
    end, count = 0, math.prod(tensor.shape)
    while end < len(data) and len(texts) < count:
        start = end + LENGTH_BYTES
        end = start + int.from_bytes(data[end:start], "little")
        try:
            texts.append(str(data[start:end], "utf-8"))
        except UnicodeDecodeError:
            raise _invalid(tensor, f"is not UTF-8 in element {len(texts):,}.") from None
    if end != len(data):
        raise _invalid(tensor, "has lengths of elements that do not add up to its binary_data_size.")
    _check_count(tensor, len(texts))
    return texts


def _check_count(tensor: InferInput, count: int) -> None:
    if count != math.prod(tensor.shape):
        raise _invalid(tensor, f"has {count:,} elements, which do not fit its shape {tensor.shape}.")


def _invalid(tensor: InferInput, fault: str) -> InvalidInput:
    return InvalidInput("invalid_tensor", f"The input {quote(tensor.name)} {fault}")
