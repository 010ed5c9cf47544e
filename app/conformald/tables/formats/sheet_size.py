"""How much memory a workbook would take, found before its reader allocates any.

That reader holds the whole rectangle around a sheet's cells, however few are filled, and a copy of a shared
string for each cell that uses it. A file of a few kilobytes can therefore ask for gigabytes.
"""

import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from xml.parsers import expat
from zipfile import ZipFile

from conformald.errors import LimitExceeded
from conformald.interrupt import checkpoint
from conformald.tables.formats.decoding import CHUNK
from conformald.tables.options import TableLimits

_CELL = re.compile(rb"<(?:[\w.-]+:)?c[\s>]")
_USUAL_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"')
_NOT_MARKUP = (b"\x89PNG", b"\xff\xd8", b"GIF8", b"\xd0\xcf", b"\x01\0\0\0", b"PK")  # pictures and macros
_REFERENCE = re.compile(r"([A-Za-z]*)(\d{0,12})")
_BYTES_A_CELL = 100
_BYTES_TO_START = 1 << 28


def check_by_trial(path: Path, limits: TableLimits) -> None:
    """For the formats whose markup is not followed here."""
    memory = _BYTES_TO_START + 2 * path.stat().st_size + _BYTES_A_CELL * limits.max_sheet_cells
    command = [sys.executable, "-P", str(Path(__file__).with_name("sheet_trial.py")), str(path), str(memory)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as trial:
        try:
            while trial.poll() is None:
                checkpoint()
                with suppress(subprocess.TimeoutExpired):
                    trial.wait(0.1)
        finally:
            trial.kill()
        printed = trial.communicate()[0]
    _check_cells(limits.max_sheet_cells + 1 if trial.returncode < 0 else int(printed), 1, limits)


def check_workbook_size(archive: ZipFile, limits: TableLimits) -> None:
    lengths: list[int] = []
    for member in archive.namelist():
        if member.lower().endswith("sharedstrings.xml"):
            lengths += _string_lengths(archive, member, limits)
    longest = max(lengths, default=0)
    for member in archive.namelist():
        if not _is_clearly_small(archive, member, longest, limits):
            meter = _SheetMeter(lengths, limits)
            _parse(archive, member, meter.start, meter.text)


def _chunks(archive: ZipFile, member: str) -> Iterator[bytes]:
    with archive.open(member) as stream:
        while chunk := stream.read(CHUNK):
            checkpoint()
            yield chunk


def _parse(
    archive: ZipFile, member: str, start: Callable[[str, dict[str, str]], None], text: Callable[[str], None]
) -> None:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attributes: start(tag.rpartition(":")[2], attributes)
    parser.CharacterDataHandler = text
    for chunk in _chunks(archive, member):
        parser.Parse(chunk)


def _string_lengths(archive: ZipFile, member: str, limits: TableLimits) -> list[int]:
    lengths = [0]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag == "si":
            lengths.append(0)
        _check_cells(max(len(lengths), int(attributes.get("uniqueCount") or 0)), 1, limits)

    def text(data: str) -> None:
        lengths[-1] += len(data)

    _parse(archive, member, start, text)
    return lengths[1:]


def _is_clearly_small(archive: ZipFile, member: str, longest_string: int, limits: TableLimits) -> bool:
    """A quick bound, which counts empty cells too and gives up on unusual markup."""
    height = width = cells = 0
    rest = b""
    for chunk in _chunks(archive, member):
        if not rest and chunk.startswith(_NOT_MARKUP):
            return True
        markup, opening, unfinished = (rest + chunk).rpartition(b"<")
        rest = opening + unfinished[:100]
        found = _USUAL_CELL.findall(markup)
        cells += len(found)
        height = max([height, *map(int, {digits for _, digits in found})])
        width = max([width, *(_column_number(name.decode()) for name in {letters for letters, _ in found})])
        if (
            len(found) != len(_CELL.findall(markup))
            or height * width > limits.max_sheet_cells
            or cells * longest_string > limits.max_expanded_bytes
        ):
            return False
    return True


class _SheetMeter:
    """Follows a sheet's markup, in which a row or cell without a reference comes next after the last."""

    def __init__(self, string_lengths: list[int], limits: TableLimits) -> None:
        self._lengths = string_lengths
        self._limits = limits
        self._row = self._column = self._height = self._width = self._copied = 0
        self._is_shared = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("row", "c"):
            letters, digits = _REFERENCE.findall(attributes.get("r", ""))[0]
            self._row = int(digits) if digits else self._row + (tag == "row")
            self._column = 0 if tag == "row" else _column_number(letters) or self._column + 1
            self._is_shared = attributes.get("t") == "s"
        elif tag in ("v", "is"):
            self._height, self._width = max(self._height, self._row), max(self._width, self._column)
            _check_cells(self._height, self._width, self._limits)

    def text(self, data: str) -> None:
        if self._is_shared and data.strip().isdecimal() and int(data) < len(self._lengths):
            self._copied += self._lengths[int(data)]
            self._limits.check_expanded(self._copied)


def _check_cells(height: int, width: int, limits: TableLimits) -> None:
    if height * width > limits.max_sheet_cells:
        raise LimitExceeded(
            "too_many_cells",
            f"A sheet spans more than {limits.max_sheet_cells:,} cells, the limit max_sheet_cells. "
            "Delete stray cells far from the table, or save it as CSV.",
        )


def _column_number(letters: str) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
