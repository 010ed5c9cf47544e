"""Numbers as people write them: with either decimal mark, grouped digits, currency and percent signs."""

import math
import re
from typing import Literal, NamedTuple

from conformald.schemas.spelling import PLAIN, DecimalMark, Spelling
from conformald.tables.durations import parse_duration
from conformald.tables.words import FLAGS, label

# Any but `plain` could as well be a label, so the rest of its column must bear it out.
Form = Literal["plain", "magnitude", "duration", "word", "flag"]

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₫฿₴₦₱]|kr\.?|zł|Kč|Fr\.|Rs\.?|Rp|RM"
    r"|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN|BRL)"
)
_MEASURE = r"(?:[mck]?m[²³23]?|[mk]?g|lbs?|oz|ft|sq ?ft|mi|m?[lL]|ha|°[CF]?|k?Wh?|km/h|mph|ms|min|h|years?)"
_KNOWN_UNIT = re.compile(f"%|{_CURRENCY}|{_MEASURE}")
_MONEY = re.compile(_CURRENCY)
_WORDS = re.compile(
    r'["″‰]|(?!(?i:st|nd|rd|th)\b)°?[^\W\d_]+(?:(?:/(?:10+ ?)?|[·-]|\.? |\.)[^\W\d_]+){0,2}[23.]?'
)
_RATE = re.compile(rf"(?:{_CURRENCY})? ?(?:/ ?|per )[^\W\d_]+(?: [^\W\d_]+)?[2.]?")
_FOOTNOTE = re.compile(r"\*{1,3}|[†‡]|\[(?:[a-z]|\d\d?)\]|\([a-z]\)")
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<prefix>{_CURRENCY})? ?(?P<inside>[-+(]?) ?"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?[.,]?|[.,][0-9]+)(?P<exponent>[eE][-+]?[0-9]{1,4})?"
    r"(?P<closed>\))?(?P<gap> ?)(?P<suffix>\([a-z]\)|[^-)\d\s.,'].{0,24}?)?(?P<after>[-)])?"
)
_POWERS = {
    **dict.fromkeys(("k", "thousand", "tsd."), 3),
    **dict.fromkeys(("l", "lakh", "lakhs", "lac", "lacs"), 5),
    **dict.fromkeys(("m", "mn", "mil", "mln", "mio", "mio.", "million"), 6),
    **dict.fromkeys(("cr", "crore", "crores"), 7),
    **dict.fromkeys(("b", "bn", "mrd", "mrd.", "billion"), 9),
    **dict.fromkeys(("tn", "trillion"), 12),
}
_POWERS_OF_MONEY = _POWERS | {"mm": 6, "t": 12}
_SUFFIX = re.compile(rf"(?P<power>[A-Za-z]+\.?) ?(?P<money>{_CURRENCY})?")
# Metres, kelvins, bytes and the like, unless they follow money or their column has other magnitudes.
_DOUBTFUL_POWERS = ("m", " m", "b", " b", "B", " B", " K", " M", "l", " l", "L", " L")
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]{4,}|\.[0-9]{1,2})?")
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("−–’０１２３４５６７８９．，％＄￥－", "--'0123456789.,%$¥-")
_LONGEST = 400


def _digits_pattern(mark: str, other: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{other}' ])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+,\d{{3}}"
    return re.compile(rf"(?P<whole>\d*|{thousands}|{lakhs})(?:[{mark}](?P<fraction>\d*))?")


_WITH_POINT = _digits_pattern(".", ",")
_WITH_COMMA = _digits_pattern(",", ".")
_UNGROUPED = str.maketrans("", "", ".,' ")


class Numeral(NamedTuple):
    """What a cell is worth under each decimal mark (None if it is malformed under it), and its unit."""

    point: float | None
    comma: float | None
    unit: str = ""
    form: Form = "plain"

    @property
    def proves(self) -> DecimalMark | None:
        """The decimal mark, if only one of them makes a number of the cell."""
        return "point" if self.comma is None else "comma" if self.point is None else None

    def under(self, mark: DecimalMark | None) -> float | None:
        return self.comma if mark == "comma" else self.point

    def nearest(self, mark: DecimalMark | None) -> float:
        """Its worth under that mark if it has one, and else under the other."""
        return next(value for value in (self.under(mark), self.point, self.comma) if value is not None)


def parse_number(text: str, spelling: Spelling = PLAIN) -> Numeral | None:
    """Read cleaned text as a number. A percentage is its fraction, as in a spreadsheet."""
    if plain := _PLAIN.fullmatch(text):
        value = float(text)
        return Numeral(value, None if plain[1] else value)
    if len(text) > _LONGEST:
        return None
    # Spreadsheets put an apostrophe before a number that is kept as text.
    text = (text if text.isascii() else text.translate(_TYPOGRAPHY)).removeprefix("'")
    if duration := parse_duration(text, spelling.unit):
        return Numeral(duration[0], *duration, "duration")
    parts = _NUMBER.fullmatch(text)
    if parts is None:
        return Numeral(math.inf, math.inf) if _INFINITE.fullmatch(text) else None
    signs = "".join(parts[name] or "" for name in ("before", "inside", "closed", "after"))
    if signs not in ("", "+", "-", "()") or not (suffix := _suffix(parts, spelling)):
        return None
    unit, power, form = suffix
    sign = "" if signs in ("", "+") else "-"
    exponent = int((parts["exponent"] or "e0")[1:]) + power
    point, comma = (
        float(f"{sign}0{digits['whole'].translate(_UNGROUPED)}.{digits['fraction'] or 0}e{exponent}")
        if digits
        else None
        for digits in (_WITH_POINT.fullmatch(parts["digits"]), _WITH_COMMA.fullmatch(parts["digits"]))
    )
    return None if point is None and comma is None else Numeral(point, comma, unit, form)


def is_money(unit: str) -> bool:
    return _MONEY.fullmatch(unit) is not None


def missing_numbers(spellings: tuple[str, ...]) -> list[float]:
    """Those of the spellings of a missing cell that are numbers, such as -999."""
    numerals = (parse_number(label(spelling)) for spelling in spellings)
    return [numeral.nearest("point") for numeral in numerals if numeral and not numeral.unit]


def _suffix(parts: re.Match[str], spelling: Spelling) -> tuple[str, int, Form] | None:
    """The unit, the power of ten and the form that the text around the digits stands for."""
    money, suffix, gap = parts["prefix"] or "", parts["suffix"], parts["gap"]
    if not suffix:
        return money, 0, "plain"
    scaled = _SUFFIX.fullmatch(suffix)
    powers = _POWERS_OF_MONEY if money else _POWERS
    if scaled and (power := powers.get(scaled["power"].lower())) and not (money and scaled["money"]):
        money = money or scaled["money"] or ""
        if money or spelling.magnitudes or gap + suffix not in _DOUBTFUL_POWERS:
            return money, power, "magnitude"
    if _RATE.fullmatch(suffix):
        return money + suffix, 0, "word"
    if money:
        return None
    if _KNOWN_UNIT.fullmatch(suffix):
        return suffix, -2 if suffix == "%" else 0, "plain"
    if (gap and suffix in FLAGS) or _FOOTNOTE.fullmatch(suffix):
        return suffix, 0, "flag"
    return (suffix, 0, "word") if _WORDS.fullmatch(suffix) else None
