"""Nested dataclasses as plain JSON and two flat arrays, and back."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

Stored = TypeVar("Stored")


def flatten(whole: Any) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """In the JSON, an array is the name of the flat array that holds it, its start there, and its shape."""
    pieces: dict[str, list[NDArray[Any]]] = {"floats": [], "ints": []}

    def described(part: Any) -> Any:
        if is_dataclass(part):
            return {each.name: described(getattr(part, each.name)) for each in fields(part)}
        if not isinstance(part, np.ndarray):
            return part
        name = "floats" if part.dtype.kind == "f" else "ints"
        start = sum(piece.size for piece in pieces[name])
        pieces[name].append(part.ravel())
        return {"array": name, "start": start, "shape": list(part.shape)}

    return described(whole), {name: np.concatenate(parts) for name, parts in pieces.items()}


def restore(cls: type[Stored], meta: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Stored:
    parts = {}
    for name, kind in get_type_hints(cls).items():
        part = meta[name]
        if isinstance(kind, type) and is_dataclass(kind):
            part = restore(kind, part, arrays)
        elif isinstance(part, Mapping):
            part = arrays[part["array"]][part["start"] :][: math.prod(part["shape"])].reshape(part["shape"])
        parts[name] = part
    return cls(**parts)
