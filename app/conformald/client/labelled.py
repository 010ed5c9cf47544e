"""Rows with their targets, in the form that suits them: an npz file, JSON Lines, or a JSON body."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from conformald.client.cells import Values, as_cells, frame_columns, one_column, plain_rows, records
from conformald.errors import InvalidInput


@dataclass(frozen=True, slots=True)
class Labelled:
    """Either `columns` with the target among them, or rows in `X`."""

    columns: dict[str, Any] | None
    X: Any
    y: Any
    target: str | None
    feature_names: list[str] | None

    @classmethod
    def gather(
        cls,
        X: Values | Mapping[str, Any],
        y: Values | None,
        target: str | None,
        feature_names: Sequence[str] | None,
    ) -> "Labelled":
        if isinstance(X, str | os.PathLike):
            raise InvalidInput("invalid_shape", "X is a path, not a table. Send a file with upload_dataset.")
        columns = frame_columns(X)
        names = None if feature_names is None else as_cells(feature_names, "feature_names")
        if columns is None:
            return cls(None, X, y, target, names)
        if names is not None:
            raise InvalidInput("invalid_names", "A frame names its own columns. Leave out feature_names.")
        if y is not None:
            target = target or name_of(y)
            if target in columns:
                raise InvalidInput(
                    "invalid_target",
                    f"X has a column {target!r}, which is the target's name too. If it is the target, leave "
                    f"out y and pass target={target!r}. If not, pass another name as target.",
                )
            columns[target] = one_column(y)
        return cls(columns, None, None, target, None)

    def body(self) -> dict[str, Any]:
        if self.columns is not None:
            return {"records": records(self.columns), "target": self.target}
        rows = plain_rows(self.X)
        if self.y is None and rows and isinstance(rows[0], dict):
            return {"records": rows, "target": self.target}
        y = None if self.y is None else as_cells(one_column(self.y), "y")
        return {"X": rows, "y": y, "feature_names": self.feature_names, "target": self.target}

    def write(self, file: IO[bytes]) -> dict[str, Any] | None:
        """Write a frame or an array of numbers, and give the options to read it with. None for the rest."""
        if self.columns is None:
            if self.y is None or not _is_numeric(self.X, 2) or not _is_numeric(y := one_column(self.y), 1):
                return None
            _write_npz(file, self.X, y, self.feature_names)
            return {"target": self.target}
        categorical = [name for name, column in self.columns.items() if _is_categorical(column)]
        features = {name: column for name, column in self.columns.items() if name != self.target}
        # In an npz file, a feature "T" would be taken for the target "t".
        is_apart = self.target in self.columns and str(self.target).lower() not in map(str.lower, features)
        if features and is_apart and not categorical and _is_matrix(self.columns):
            matrix = np.column_stack([_filled(column) for column in features.values()])
            _write_npz(file, matrix, self.columns[str(self.target)], list(features))
        else:
            file.writelines(f"{json.dumps(record)}\n".encode() for record in records(self.columns))
        return {"target": self.target, "category_columns": [name for name in categorical if name in features]}


def name_of(y: Any) -> str:
    name = next(iter(frame_columns(y) or [getattr(y, "name", None)]))
    return name if name and isinstance(name, str) else "y"


def _is_categorical(column: object) -> bool:
    return str(getattr(column, "dtype", "")).lower().startswith(("categor", "enum"))


def _is_numeric(values: Any, ndim: int) -> bool:
    try:
        array = np.asarray(values)
    except ValueError:  # ragged, which the service will place
        return False
    return array.dtype.kind in "fiu" and array.ndim == ndim


def _is_matrix(columns: Mapping[str, Any]) -> bool:
    return all(_is_numeric(column, 1) for column in columns.values()) and (
        len({len(column) for column in columns.values()}) == 1
    )


def _filled(values: Any) -> Any:
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)


def _write_npz(file: IO[bytes], X: Any, y: Any, names: list[str] | None) -> None:
    arrays = {"X": _filled(X), "y": _filled(y)}
    if names is not None:
        arrays["feature_names"] = np.array(names, dtype=str)
    np.savez(file, allow_pickle=False, **arrays)
