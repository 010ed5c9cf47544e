"""Telling a file's format from its content, and handing it to that reader."""

import re
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

from conformald.tables.formats.archives import expand, expand_gzip, open_zip
from conformald.tables.formats.decoding import text_file, unknown_format
from conformald.tables.formats.delimited import read_delimited
from conformald.tables.formats.json_lines import read_json, starts_as_json
from conformald.tables.formats.npz import read_npz
from conformald.tables.options import ReadOptions, TableLimits
from conformald.tables.raw import RawTable

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "is an old Excel workbook (xls), or one with a password: save it as plain xlsx",
    b"\x93NUMPY": "is a single NumPy array: use numpy.savez(file, X=X, y=y)",
    b"%PDF": "is a PDF",
    b"ARROW1": "is in the Arrow (Feather) format",
    b"SQLite format": "is a SQLite database",
    b"\x80\x04": "is a pickle, which is never loaded",
    b"\x80\x05": "is a pickle, which is never loaded",
}
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)
_FORM = re.compile(r"--\S+\ncontent-disposition:", re.IGNORECASE)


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
    *,
    keep_text: bool = False,
    expanded: bool = False,
) -> Source:
    """`target` only helps to choose among a workbook's sheets. `keep_text` keeps how numbers were spelt."""
    with path.open("rb") as stream:
        start = stream.read(16)
    if start.startswith(b"PAR1"):
        from conformald.tables.formats.parquet import read_parquet

        return Source("parquet", read_parquet(path, limits))
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with open_zip(path, limits) as archive:
            if source := _read_zipped_format(path, archive, target, options, limits):
                return source
    elif not start.startswith(b"\x1f\x8b"):
        for magic, what in _UNSUPPORTED.items():
            if start.startswith(magic):
                raise unknown_format(what)
        return _read_text(path, options, limits, keep_text)
    if expanded:
        raise unknown_format("is compressed twice")
    with TemporaryDirectory(prefix="conformald-") as folder:
        inner = Path(folder) / "table"
        if start.startswith(b"PK"):
            _expand_only_member(path, inner, limits)
        else:
            expand_gzip(path, inner, limits)
        return read_source(inner, target, options, limits, keep_text=keep_text, expanded=True)


def _read_zipped_format(
    path: Path, archive: ZipFile, target: str | None, options: ReadOptions, limits: TableLimits
) -> Source | None:
    members = archive.namelist()
    if "xl/workbook.xml" in members:
        from conformald.tables.formats.workbook import read_workbook

        return Source("xlsx", read_workbook(path, archive, target, options, limits))
    if any(member.endswith(".npy") for member in members):
        return Source("npz", *read_npz(archive, limits))
    return None


def _expand_only_member(path: Path, destination: Path, limits: TableLimits) -> None:
    with open_zip(path, limits) as archive:
        members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
        if len(members) != 1:
            raise unknown_format(
                f"is a zip archive of {len(members)} files, not a workbook (save ods or xlsb as xlsx)"
            )
        with archive.open(members[0]) as source:
            expand(source, destination, limits)


def _read_text(path: Path, options: ReadOptions, limits: TableLimits, keep_text: bool) -> Source:
    file = text_file(path, options.encoding)
    with file.open() as stream:
        start = stream.read(4096)
    if _MARKUP.match(start):
        raise unknown_format("is HTML or XML")
    if _FORM.match(start):
        raise unknown_format("is wrapped in a multipart form (with curl, use --data-binary @file)")
    if starts_as_json(start):
        source = Source("json", read_json(file, limits))
    else:
        raw = read_delimited(file, options, limits, keep_text)
        source = Source("tsv" if raw.delimiter == "\t" else "csv", raw)
    source.raw.notices[:0] = file.notices
    return source
