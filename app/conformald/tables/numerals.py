"""Numbers as people write them: with either decimal mark, grouped digits, currency and percent signs."""

import math
import re
from typing import NamedTuple

from conformald.tables.options import DecimalMark

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₫฿₴₦₱]|kr\.?|zł|Kč|Fr\."
    r"|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN|BRL)"
)
_MEASURE = r"(?:[mck]?m[²³23]?|[mk]?g|lbs?|oz|ft|sq ?ft|mi|m?[lL]|ha|°[CF]?|k?Wh?|km/h|mph|ms|min|h|years?)"
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<prefix>{_CURRENCY})? ?(?P<inside>[-+(]?) ?"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?[.,]?|[.,][0-9]+)(?P<exponent>[eE][-+]?[0-9]{1,4})?"
    rf"(?P<closed>\))? ?(?P<suffix>%|{_CURRENCY}|{_MEASURE})?(?P<after>[-)])?"
)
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

    @property
    def proves(self) -> DecimalMark | None:
        """The decimal mark, if only one of them makes a number of the cell."""
        return "point" if self.comma is None else "comma" if self.point is None else None

    def under(self, mark: DecimalMark) -> float | None:
        return self.point if mark == "point" else self.comma


def parse_number(text: str) -> Numeral | None:
    """Read cleaned text as a number. A percentage is its fraction, as in a spreadsheet."""
    if plain := _PLAIN.fullmatch(text):
        value = float(text)
        return Numeral(value, None if plain[1] else value)
    if len(text) > _LONGEST:
        return None
    # Spreadsheets put an apostrophe before a number that is kept as text.
    text = (text if text.isascii() else text.translate(_TYPOGRAPHY)).removeprefix("'")
    parts = _NUMBER.fullmatch(text)
    if parts is None:
        return Numeral(math.inf, math.inf) if _INFINITE.fullmatch(text) else None
    signs = "".join(parts[name] or "" for name in ("before", "inside", "closed", "after"))
    if signs not in ("", "+", "-", "()") or (parts["prefix"] and parts["suffix"]):
        return None
    unit = parts["prefix"] or parts["suffix"] or ""
    sign = "" if signs in ("", "+") else "-"
    exponent = int((parts["exponent"] or "e0")[1:]) - (2 if unit == "%" else 0)
    point, comma = (
        float(f"{sign}0{digits['whole'].translate(_UNGROUPED)}.{digits['fraction'] or 0}e{exponent}")
        if digits
        else None
        for digits in (_WITH_POINT.fullmatch(parts["digits"]), _WITH_COMMA.fullmatch(parts["digits"]))
    )
    return None if point is None and comma is None else Numeral(point, comma, unit)
