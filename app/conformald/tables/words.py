"""Text as people type it, and as messages quote it."""

import re
import unicodedata
from collections.abc import Sequence

Cell = float | int | bool | str | None

MISSING_SPELLINGS = frozenset(
    {
        *("", "-", "--", "---", "–", "—", ".", "..", "...", "…", "?", "\\n"),
        *("na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "k.a.", "nan", "-nan", "nat", "null", "<na>", "<null>"),
        *("(null)", "(blank)", "(empty)", "missing", "#na", "#n/a", "#n/a n/a", "#nv"),
        *("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#error!"),
        *("#wert!", "#bezug!", "#zahl!", "#valeur!"),
    }
)
# The letters with which statistical offices mark a figure as provisional, estimated, confidential and so on.
FLAGS = frozenset({*(a + b for a in "bcdefnprsuz" for b in ("", *"cdefnprsu")), "i", "bde", "bep", "dep"})
# Among numbers these too can only mean "no value". Among words they are answers: a garage may be "none".
MISSING_AMONG_VALUES = MISSING_SPELLINGS.union(
    {"none", "nil", "unknown", "undefined", "not available", "not applicable"},
    {":", "[c]", "[x]", "[z]", "(d)", "(na)", "(s)", "(x)"},
    (f":{gap}{flag}" for flag in FLAGS for gap in ("", " ")),
)

_TRUE = ("true", "t", "yes", "y", "on", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si", "vero", "sim")
_FALSE = ("false", "f", "no", "n", "off", "falsch", "nein", "faux", "non", "falso", "não", "nee", "nej")
BOOLEANS = dict.fromkeys((*_TRUE, "1"), 1.0) | dict.fromkeys((*_FALSE, "0"), 0.0)

# Control characters, zero-width marks, and halves of surrogate pairs, which cannot be stored.
_INVISIBLE = re.compile(
    "[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\ud800-\udfff]"
)
_WHOLE = re.compile(r"0*([1-9]\d*|0)(?:\.0+)?")
_LONGEST_QUOTE = 60
_LONGEST_LIST = 12


def clean(text: str) -> str:
    """The text without stray spaces or invisible marks, and with accents composed."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    text = " ".join(text.split())
    if text.startswith('="') and text.endswith('"'):  # how exports stop Excel from converting a cell
        return text[2:-1]
    return text


def fold(text: str) -> str:
    """The form in which two spellings of one name are equal."""
    return clean(text.replace("_", " ")).casefold()


def label(cell: float | str) -> str:
    """The cell as a name or category, so that 3, 3.0 and "3" agree."""
    return clean(cell) if isinstance(cell, str) else repr(cell).removesuffix(".0")


def identity(text: str) -> str:
    """What the spellings of one category share: "Red" with "red", and "007" with 7 and "7.0"."""
    whole = _WHOLE.fullmatch(text) if len(text) <= _LONGEST_QUOTE else None
    return whole[1] if whole else text.casefold()


def quote(value: object) -> str:
    """A user's value, short and printable, for a message."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = repr(value[: _LONGEST_QUOTE + 1] if isinstance(value, str) else value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…"


def listing(items: Sequence[str], total: int | None = None) -> str:
    """The first few items, and how many more of `total` there are."""
    shown = items[:_LONGEST_LIST]
    hidden = (len(items) if total is None else total) - len(shown)
    return ", ".join(shown) + (f" and {hidden:,} more" if hidden else "")


def quoted(values: Sequence[object]) -> str:
    return listing([quote(value) for value in values[:_LONGEST_LIST]], len(values))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
