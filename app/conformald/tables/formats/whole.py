"""A file of any format, read whole."""

from dataclasses import dataclass
from pathlib import Path

from conformald.tables.formats.archives import open_zip
from conformald.tables.formats.collect import collect
from conformald.tables.formats.delimited import read_delimited
from conformald.tables.formats.detect import WORKBOOKS, open_file
from conformald.tables.formats.json_lines import json_rows
from conformald.tables.formats.npz import read_npz
from conformald.tables.options import ReadOptions, TableLimits
from conformald.tables.raw import RawTable


@dataclass(frozen=True, slots=True)
class Source:
    format: str
    raw: RawTable
    target: RawTable | None = None  # where the format keeps it apart


def read_source(
    path: Path,
    target: str | None,
    options: ReadOptions,
    limits: TableLimits,
    scratch: Path | None = None,
    *,
    keep_text: bool = False,
) -> Source:
    """`target` only helps to choose among a workbook's sheets. `keep_text` keeps how numbers were spelt."""
    with open_file(path, options.encoding, limits, scratch) as file:
        if file.format in WORKBOOKS:
            from conformald.tables.formats.workbook import read_workbook

            return Source(file.format, read_workbook(file, target, options, limits))
        if file.format == "parquet":
            from conformald.tables.formats.parquet import read_parquet

            return Source("parquet", read_parquet(file.path, limits))
        if file.text is None:
            with open_zip(file.path, limits) as archive:
                return Source("npz", *read_npz(archive, limits))
        if file.format == "json":
            with json_rows(file.text, limits) as (names, rows, unit):
                source = Source("json", collect(names, rows, unit, limits))
        else:
            raw = read_delimited(file.text, options, limits, keep_text)
            source = Source("tsv" if raw.delimiter == "\t" else "csv", raw)
        source.raw.notices[:0] = file.text.notices
        return source
