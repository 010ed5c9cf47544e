"""Telling how a text file is encoded."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

from conformald.errors import InvalidInput
from conformald.interrupt import checkpoint
from conformald.notices import Notice
from conformald.tables.words import quote

CHUNK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What spreadsheets save in, most usual first. A few accented letters fit many of these equally well.
_CODE_PAGES = (
    *("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp1254", "cp1253", "cp1255", "cp1256"),
    *("cp1257", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp874", "koi8_r", "cp866"),
)
_WESTERN_LETTERS = "À-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœŠšŽž"
# A run of non-ASCII characters as western text has them: an accent or two in a word, or a sign beside one.
_WESTERN = re.compile(
    rf"(?<=[A-Za-z])[{_WESTERN_LETTERS}]{{1,3}}|[{_WESTERN_LETTERS}]{{1,2}}(?=[A-Za-z])|[àé’–—\xa0]"
    r"|(?<![A-Za-z])[€£¥°µ§±×©“‘„«¿¡½¼¾]+|[€£°²³®™”“»…ºª]+(?![A-Za-z])"
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1e]")


@dataclass(frozen=True, slots=True)
class TextFile:
    path: Path
    encoding: str
    notices: list[Notice]

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        """The text after any byte-order mark, with every line ending in a plain newline."""
        try:
            with self.path.open(encoding=self.encoding) as stream:
                if stream.read(1) != "\ufeff":
                    stream.seek(0)
                yield stream
        except UnicodeError:
            raise InvalidInput(
                "unreadable_text",
                f"The file is not valid {self.encoding}. Pass its encoding, as in encoding=cp1252, "
                "or save it as UTF-8.",
            ) from None


def text_file(path: Path, encoding: str | None) -> TextFile:
    """The file with its encoding: the one it marks, the one given, UTF-8 if valid, or a reported guess."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(start)
    if _CONTROL.search(start.decode(known or "latin-1", "ignore").rstrip("\0")[:1000]):
        raise unknown_format("is binary data of an unknown kind")
    if known or _is_utf8(path):
        return TextFile(path, known or "utf-8", [])
    return _in_code_page(path)


def unknown_format(what: str) -> InvalidInput:
    return InvalidInput(
        "unknown_format",
        f"The file {what}. Send the raw bytes of a CSV, TSV, JSON Lines, Parquet, xlsx or npz file.",
    )


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as stream:
        try:
            while chunk := stream.read(CHUNK):
                checkpoint()
                decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
    return True


def _in_code_page(path: Path) -> TextFile:
    with path.open(encoding="latin-1") as stream:
        unusual = ((number, line) for number, line in enumerate(stream, start=1) if not line.isascii())
        lines = {number: line[:CHUNK].encode("latin-1") for number, line in islice(unusual, 200)}
    broken = [number for number, line in lines.items() if not _decodes(line, "utf-8")]
    if len(broken) <= len(lines) / 2:
        raise InvalidInput(
            "unreadable_text",
            f"The file is UTF-8 in part, but {f'line {broken[0]}' if broken else 'a later line'} is not. "
            "Save it again in one encoding, or pass encoding.",
        )
    encoding = _likeliest_code_page(b"".join(lines.values())[:CHUNK].rsplit(b"\n", 1)[0])
    example = re.findall(r"\w{0,20}[^\0-\x7f]+\w{0,20}", lines[broken[0]].decode(encoding, "replace"))[:1]
    message = (
        f"The file is not UTF-8, and was read as {encoding}, in which line {broken[0]} has "
        f"{quote(''.join(example))}. If that looks wrong, pass encoding, as in encoding=cp1250."
    )
    return TextFile(path, encoding, [Notice("encoding_assumed", message)])


def _likeliest_code_page(sample: bytes) -> str:
    possible = [name for name in _CODE_PAGES if _decodes(sample, name)]
    # Statistics say little about a few accents, so the western pages are first tried by their spelling.
    for name in possible:
        if name in _CODE_PAGES[:3] and _WESTERN.sub("", sample.decode(name)).isascii():
            return name
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[@-~\x80-\xff]*[\x80-\xff][@-~\x80-\xff]*", sample[:20_000]))
    best = from_bytes(words, cp_isolation=possible).best()
    return best.encoding if best else possible[0]


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
