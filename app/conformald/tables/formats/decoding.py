"""Telling how a text file is encoded."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice, pairwise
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
_WESTERN = "àáâãäåæçèéêëíîïñóôõöøùúûüßœ"
# Pages of the Latin script, most usual first, with the letters of a language that is saved in each.
_ALPHABETS = (
    ("cp1252", _WESTERN),
    ("cp1252", "àèéìòù"),
    ("cp1254", "âçğıöşüİ"),
    ("cp1252", "áæéíóöúýðþ"),
    ("cp1250", "ąćęłńóśźż"),
    ("cp1250", "áäčďéěíľňóôřšťúůýž"),
    ("cp1250", "áéíóöőúüűăâîşţčćđšž"),
    ("mac_roman", _WESTERN),
    ("cp850", _WESTERN),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "cp1255", "cp1256", "cp1257", "cp932", "gb18030"),
    *("cp949", "cp950", "euc_jp", "cp874", "koi8_r", "cp866", "mac_roman", "cp850"),
)
_SIGNS = re.compile(r"(?<![^\W\d])[€£¥°µ§±×©“‘„«¿¡½¼¾]+|[€£°²³®™”“»…ºª]+(?![^\W\d])|[’–—\xa0]")
_WORD = re.compile(r"[A-Za-z\x80-\uffff]+")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1e]")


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
    text = start.decode(known or "latin-1", "ignore")
    # Text may be padded with NULs, or have a stray control character.
    if len(_CONTROL.findall(text)) > len(text) / 50 or text.count("\0") > len(text) / 2:
        raise unknown_format("is binary data of an unknown kind")
    if known or _is_utf8(path):
        return TextFile(path, known or "utf-8", [])
    return _in_code_page(path)


def unknown_format(what: str) -> InvalidInput:
    return InvalidInput(
        "unknown_format",
        f"The file {what}. Send the raw bytes of a CSV, TSV, JSON Lines, Parquet, Excel, ods or npz file.",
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
    # Statistics say little about a few accents, so the Latin pages are first tried by their spelling.
    for name, letters in _ALPHABETS:
        if name in possible and _is_spelt_with(letters, sample[:20_000].decode(name)):
            return name
    from charset_normalizer import from_bytes

    words = b" ".join(word for word in re.findall(rb"[@-~\x80-\xff]+", sample[:20_000]) if not word.isascii())
    best = from_bytes(words, cp_isolation=possible).best()
    return best.encoding if best else possible[0]


def _is_spelt_with(letters: str, text: str) -> bool:
    """Whether each accented word has only these accents, some plain letter, and no capital in its middle."""
    allowed = set(letters + letters.upper())
    return all(
        all(letter.isascii() or letter in allowed for letter in word)
        and (len(word) == 1 or any(map(str.isascii, word)))
        and not any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))
        for word in _WORD.findall(_SIGNS.sub(" ", text))
    )


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
