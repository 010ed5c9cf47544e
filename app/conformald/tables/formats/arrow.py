"""Columns held by Arrow."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from conformald.tables.raw import Coded, as_value


def coded_column(column: pa.ChunkedArray) -> Coded:
    """The column as its distinct values, which alone become Python objects."""
    encoded = pc.dictionary_encode(column).combine_chunks()
    values = [as_value(value) for value in encoded.dictionary.to_pylist()]
    codes = encoded.indices.cast(pa.int64()).fill_null(len(values))
    return Coded([*values, None], np.asarray(codes))
