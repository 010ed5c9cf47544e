"""Telling a file's format from its content, once any compression is undone."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from conformald.tables.formats.archives import COMPRESSIONS, expand, open_zip, scratch_file
from conformald.tables.formats.decoding import TextFile, text_file, unknown_format
from conformald.tables.formats.json_lines import starts_as_json
from conformald.tables.options import TableLimits

WORKBOOKS = ("xlsx", "xlsb", "xls", "ods")

_WORKBOOK_PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
# Web exports leave a byte-order mark or a blank line before the archive.
_ZIP = re.compile(rb"(?:\xef\xbb\xbf)?\s*PK(?:\x03\x04|\x05\x06|\x07\x08|00PK)")
_AS_CSV = ": save it as CSV or Parquet"
_UNSUPPORTED = {
    rb"\x93NUMPY": "is a single NumPy array: use numpy.savez(file, X=X, y=y)",
    rb"%PDF": "is a PDF",
    rb"ARROW1": "is in the Arrow (Feather) format",
    rb"SQLite format": "is a SQLite database",
    rb"\x80[\x04\x05]": "is a pickle, which is never loaded",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": f"is a Stata file{_AS_CSV}",
    rb"\$FL[23]": f"is an SPSS file{_AS_CSV}",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"is a SAS file{_AS_CSV}",
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": f"holds R objects (rds or RData){_AS_CSV}",
    rb"\x89HDF|MATLAB \d": f"is an HDF5 or MATLAB file{_AS_CSV}",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "is compressed with Zstandard, 7-Zip or RAR: use gzip or zip",
    rb"(?s).{257}ustar[ \x00]": "is a tar archive: send the table that is in it",
}
_UNSUPPORTED_TEXT = {
    r"\s*<(\?xml|!doctype|html|table)": "is HTML or XML",
    r"--\S+\ncontent-disposition:": "is wrapped in a multipart form (with curl, use --data-binary @file)",
    r"(?:[ \t]*(?:%.*)?\n)*+[ \t]*@relation\s": f"is in Weka's ARFF format{_AS_CSV}",
}
_TEXT_JUDGED = 1 << 16


@dataclass(frozen=True, slots=True)
class Opened:
    """An uncompressed file of a known format. `text` is there for `json` and `delimited`."""

    format: str
    path: Path
    scratch: Path | None
    text: TextFile | None = None


@contextmanager
def open_file(
    path: Path, encoding: str | None, limits: TableLimits, scratch: Path | None
) -> Iterator[Opened]:
    """A compressed file is expanded in the folder `scratch`, by default the system's temporary one."""
    kind = _binary_format(path, limits)
    if kind not in COMPRESSIONS:
        yield _opened(kind, path, encoding, scratch)
        return
    with scratch_file(scratch) as inner:
        expand(kind, path, inner, limits)
        if (kind := _binary_format(inner, limits)) in COMPRESSIONS:
            raise unknown_format("is compressed twice")
        yield _opened(kind, inner, encoding, scratch)


def _binary_format(path: Path, limits: TableLimits) -> str:
    """The format or the compression, or nothing for what may be text."""
    with path.open("rb") as stream:
        start = stream.read(512)
    for magic, kind in (
        (rb"PAR1", "parquet"),
        (rb"\xd0\xcf\x11\xe0", "xls"),
        (rb"\x1f\x8b", "gzip"),
        (rb"BZh[1-9](1AY&SY|\x17rE8P)", "bzip2"),
        (rb"\xfd7zXZ\x00|\x5d\x00\x00.{2}\xff{8}", "xz"),
    ):
        if re.match(magic, start):
            return kind
    if _ZIP.match(start):
        with open_zip(path, limits) as archive:
            members = {name.replace("\\", "/").lstrip("./").lower() for name in archive.namelist()}
        other = "npz" if any(name.endswith(".npy") for name in members) else "zip"
        return next((kind for part, kind in _WORKBOOK_PARTS.items() if part in members), other)
    for magic, what in _UNSUPPORTED.items():
        if re.match(magic, start):
            raise unknown_format(what)
    return ""


def _opened(kind: str, path: Path, encoding: str | None, scratch: Path | None) -> Opened:
    if kind:
        return Opened(kind, path, scratch)
    file = text_file(path, encoding)
    with file.open() as stream:
        start = stream.read(_TEXT_JUDGED)
    for pattern, what in _UNSUPPORTED_TEXT.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise unknown_format(what)
    return Opened("json" if starts_as_json(start[:4096]) else "delimited", path, scratch, file)
