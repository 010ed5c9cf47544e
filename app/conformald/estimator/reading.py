"""Arrays and frames, checked as scikit-learn checks them and then read as the service reads a client's."""

import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array, column_or_1d

from conformald.client.cells import as_cells, frame_columns
from conformald.client.labelled import Labelled, name_of
from conformald.errors import InvalidInput
from conformald.tables import ReadOptions, Table, TableLimits, from_arrays, read_file

# The limits protect a shared server. Here the memory is the caller's own.
_ANY_SIZE = TableLimits(*[sys.maxsize] * 4)


def checked(X: Any) -> Any:
    """A frame as it is, and anything else as an array of two dimensions."""
    if frame_columns(X) is not None:
        return X
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(float if X.dtype.kind in "fiub" else object), np.nan)
    if isinstance(X, list | tuple) and X and isinstance(X[0], dict):
        return {name: [record.get(name) for record in X] for name in dict.fromkeys(k for r in X for k in r)}
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":  # NumPy would make the numbers text
        X = np.array(X, dtype=object)
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def checked_target(y: Any) -> Any:
    if y is None:
        raise ValueError("FullConformalRegressor requires y to be passed, but the target y is None.")
    if np.ma.isMaskedArray(y):
        y = np.ma.filled(y.astype(float), np.nan)
    return y if getattr(y, "ndim", 0) == 1 and hasattr(y, "name") else column_or_1d(y, warn=True)


def read_table(X: Any, y: Any) -> Table:
    """The dataset that `Client.put_dataset(name, X, y)` would register."""
    columns, target = frame_columns(X), None
    if columns is not None:
        target = name_of(y)
        while target in columns:
            target += "_"
    labelled = Labelled.gather(X, checked_target(y), target, None)
    with NamedTemporaryFile() as file:
        if (options := labelled.write(file)) is not None:
            file.flush()
            return read_file(Path(file.name), options.pop("target"), ReadOptions.of(options), _ANY_SIZE)
    body = labelled.body()
    return from_arrays(body["X"], body["y"], None, _ANY_SIZE)


def query_columns(X: Any, names: Sequence[str], *, by_name: bool) -> dict[str, Any]:
    """The columns of `X`. Unless both it and the training rows have names, they take `names` in order."""
    table = checked(X)
    columns = frame_columns(table)
    if columns is not None and not any(map(len, columns.values())):
        raise InvalidInput("no_rows", "X has no rows. Give at least one.")
    if columns is not None and by_name:
        return columns
    in_order = list(table.T if columns is None else columns.values())
    if len(in_order) != len(names):
        raise InvalidInput(
            "wrong_length",
            f"X has {len(in_order)} features, but FullConformalRegressor is expecting {len(names)} features "
            "as input.",
        )
    return dict(zip(names, in_order, strict=True))


def as_column(cells: Any) -> Any:
    """An array of floats as it is, and any other column as the cells that a client would send."""
    dtype = getattr(cells, "dtype", None)
    is_plain = isinstance(dtype, np.dtype) and dtype.kind == "f" and not np.ma.isMaskedArray(cells)
    return np.asarray(cells, np.float64) if is_plain else as_cells(cells, "A column")
