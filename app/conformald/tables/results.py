"""Sets as columns, and the columns that they add to a file of queries."""

import math
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from conformald.arrays import Floats
from conformald.notices import Notice
from conformald.schemas.answers import Prediction, Span
from conformald.schemas.columns import FileFormat
from conformald.tables.spreadsheet import csv_header, csv_lines

Ends = tuple[float, float]

_ROW_GROUP_BYTES = 16 << 20


@dataclass(frozen=True, slots=True)
class SetColumns:
    """A set's position is `row * len(alphas) + level`.

    `lower` and `upper` are the hull. An open end is infinite, and an empty set runs from ∞ to −∞.
    """

    alphas: list[float]
    effective_alphas: list[float] | None
    prediction: Floats
    lower: Floats
    upper: Floats
    slack: Floats
    max_gap: Floats
    encloses: list[str]
    pieces: dict[int, list[Ends]]  # of the sets that are not one interval
    searched: dict[int, Ends]  # of the sets that are proven only there
    warnings: dict[Notice, list[int]]

    @classmethod
    def of_results(cls, results: Sequence[Prediction], n_alphas: int) -> Self:
        """From the `results` of a batch."""
        sets = [[ends(span) for span in result.intervals] for result in results]
        proofs = [result.certificate for result in results]
        lower, upper = np.array([hull(pieces) for pieces in sets]).reshape(-1, 2).T
        effective: list[Any] = [getattr(result, "effective_alpha", None) for result in results[:n_alphas]]
        warnings: dict[Notice, list[int]] = {}
        for position, result in enumerate(results):
            for warning in result.warnings:
                warnings.setdefault(Notice(warning.code, warning.message), []).append(position)
        return cls(
            [result.alpha for result in results[:n_alphas]],
            None if None in effective else effective,
            np.array([result.prediction for result in results]),
            lower,
            upper,
            np.array([math.inf if proof.slack is None else proof.slack for proof in proofs]),
            np.array([proof.max_gap for proof in proofs]),
            [proof.encloses for proof in proofs],
            {position: pieces for position, pieces in enumerate(sets) if len(pieces) != 1},
            {at: ends(proof.searched) for at, proof in enumerate(proofs) if proof.encloses == "searched"},
            warnings,
        )

    def notation(self) -> pa.Array:
        """Each set in interval notation, with every digit: `(-inf, 1.5] or [2, 3]`, or `empty`."""
        texts = _intervals(self.lower, self.upper)
        if not self.pieces:
            return texts
        spans = np.array([piece for pieces in self.pieces.values() for piece in pieces]).reshape(-1, 2)
        each, patched = iter(_intervals(*spans.T).to_pylist()), texts.to_pylist()
        for position, pieces in self.pieces.items():
            patched[position] = " or ".join([next(each) for _ in pieces]) or "empty"
        return pa.array(patched, pa.string())

    def warning_codes(self) -> list[str]:
        """Each set's codes, in alphabetical order with spaces between."""
        concerned: dict[str, set[int]] = {}
        for notice, positions in self.warnings.items():
            concerned.setdefault(notice.code, set()).update(positions)
        texts = [""] * len(self.encloses)
        for code in sorted(concerned):
            for position in concerned[code]:
                texts[position] = f"{texts[position]} {code}" if texts[position] else code
        return texts


class ResultWriter:
    """Writes blocks of rows, with their sets, as CSV or Parquet."""

    def __init__(self, file: BinaryIO, format: FileFormat) -> None:
        self._file, self._format = file, format
        self._parquet: pq.ParquetWriter | None = None
        self._started = False
        self._waiting: list[pa.RecordBatch] = []  # so that small blocks share a row group
        self._waiting_bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            if kind is None:
                self._flush()
        finally:
            if self._parquet is not None:
                if kind is not None:
                    self._file.close()  # a footer would make a part look like the whole
                with suppress(ValueError) if kind else nullcontext():
                    self._parquet.close()

    def write(self, cells: pa.RecordBatch, sets: SetColumns) -> None:
        lines = with_results(cells, sets)
        self._waiting.append(lines)
        self._waiting_bytes += lines.nbytes
        if self._format == "csv" or self._waiting_bytes >= _ROW_GROUP_BYTES:
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        if self._format == "csv":
            for lines in waiting:
                if not self._started:
                    self._file.write(csv_header(lines.schema.names))
                    self._started = True
                self._file.write(csv_lines(lines))
        elif waiting:
            table = pa.Table.from_batches(waiting)
            if self._parquet is None:
                # Measurements seldom repeat, and trying a dictionary on them doubles the time.
                repeating = [each.name for each in table.schema if not pa.types.is_floating(each.type)]
                self._parquet = pq.ParquetWriter(self._file, table.schema, use_dictionary=repeating)
            self._parquet.write_table(table)


def hull(pieces: Sequence[Ends]) -> Ends:
    return (pieces[0][0], pieces[-1][1]) if pieces else (math.inf, -math.inf)


def result_columns(sets: SetColumns) -> dict[str, pa.Array]:
    """An unbounded end is null, because a spreadsheet would take `-inf` for a formula."""
    n_rows = len(sets.encloses) // len(sets.alphas)
    added = {"alpha": pa.array(np.tile(sets.alphas, n_rows))}
    if sets.effective_alphas is not None:
        added["effective_alpha"] = pa.array(np.tile(sets.effective_alphas, n_rows))
    return added | {
        "prediction": pa.array(sets.prediction),
        "lower": _or_null(sets.lower),
        "upper": _or_null(sets.upper),
        "set": sets.notation(),
        "encloses": pa.array(sets.encloses, pa.string()),
        "slack": _or_null(sets.slack),
        "max_gap": pa.array(sets.max_gap),
        "warnings": pa.array(sets.warning_codes(), pa.string()),
    }


def with_results(cells: pa.RecordBatch, sets: SetColumns) -> pa.RecordBatch:
    """One line for each row and alpha: the row's own cells, then its set."""
    added = result_columns(sets)
    if len(sets.alphas) > 1 and cells.num_columns:
        cells = cells.take(np.arange(cells.num_rows).repeat(len(sets.alphas)))
    names = cells.schema.names
    return pa.record_batch([*cells.columns, *added.values()], [*names, *_unused(list(added), names)])


def ends(span: Span) -> Ends:
    return -math.inf if span.lower is None else span.lower, math.inf if span.upper is None else span.upper


def _intervals(lower: Floats, upper: Floats) -> pa.Array:
    opening, closing = pc.if_else(np.isinf(lower), "(", "["), pc.if_else(np.isinf(upper), ")", "]")
    start, end = (pa.array(side).cast(pa.string()) for side in (lower, upper))
    return pc.binary_join_element_wise(opening, start, ", ", end, closing, "")


def _or_null(values: Floats) -> pa.Array:
    return pa.array(values, mask=np.isinf(values))


def _unused(names: Sequence[str], taken: Sequence[str]) -> list[str]:
    """The added columns' names, all with one prefix if the file already has any of them."""
    prefix, used = "", {name.casefold() for name in taken}
    while any(prefix + name in used for name in names):
        prefix += "conformal_"
    return [prefix + name for name in names]
