"""Dates as people write them, as days since 1970-01-01."""

import re
from datetime import UTC, datetime, timedelta

from conformald.tables.options import DateOrder

# What a cell is worth under each order of day, month and year that makes a date of it.
DateReadings = dict[DateOrder, float]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = timedelta(days=1)
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_MONTH_NAMES = (
    "january januar janvier janv enero ene gennaio janeiro januari jan",
    "february februar février févr febrero febbraio fevereiro februari feb",
    "march märz mär mrz mars marzo março maart mar",
    "april avril avr abril abr aprile apr",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho jun",
    "july juli juillet juil julio luglio julho jul",
    "august août agosto ago augustus aug",
    "september septembre septiembre settembre setembro sept sep",
    "october oktober okt octobre octubre ottobre outubro oct",
    "november novembre noviembre novembro nov",
    "december dezember dez décembre déc diciembre dic dicembre dezembro dec",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()}

# 20240131, perhaps with a time. It is a number too, so a column must be all such dates.
COMPACT_DATE = r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:([0-2]\d)(?:[0-5]\d){0,2})?"

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?|\d{8}[-T _]\d\d.*")
_TIME = re.compile(
    r"(?:t|,? (?:at )?|(?<=\d{4}):)(?P<hour>\d\d?)(?::|\.(?=\d\d\.\d\d$))(?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_IDEOGRAPHIC = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_MONTH_OF_YEAR = re.compile(r"(?P<year>(?:19|20)\d\d)[-/m](?P<month>\d\d)|(\d\d?)[-/]((?:19|20)\d\d)")
_COMPACT = re.compile(COMPACT_DATE)
_SHORT_MONTH = re.compile(r"([^\W\d]+)(?:[-/.]| ?')(\d\d)")  # as Excel shows a month: Jan-24
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b")
_TOKEN = re.compile(r"\d+|[^-\d\s,./']+")
_LONGEST = 60


def parse_date(text: str) -> DateReadings:
    """Every way to read cleaned text as a date. A time with no zone is taken as UTC."""
    if len(text) > _LONGEST:
        return {}
    if (compact := _COMPACT.fullmatch(text)) and compact[4]:
        text = f"{text[:8]}T{text[8:]}"
    if _ISO.fullmatch(text):
        try:
            moment = datetime.fromisoformat(text)
            return _in_any_order((moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / _DAY)
        except ValueError:
            pass
    text = _WEEKDAY.sub("", text.lower().removeprefix("'"))
    clock = _TIME.search(text)
    elapsed = _since_midnight(clock) if clock else timedelta()
    if elapsed is None:
        return {}
    readings = {}
    for order, (year, month, day) in _fields(text[: clock.start()] if clock else text).items():
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= 50 else 2000
            try:
                midnight = datetime(century + int(year), int(month), int(day), tzinfo=UTC)
            except ValueError:
                continue
            readings[order] = (midnight - _EPOCH + elapsed) / _DAY
    return readings


def is_compact_date(text: str) -> bool:
    return bool(_COMPACT.fullmatch(text) and parse_date(text))


def show_date(days: float) -> str:
    """The date in ISO 8601, with a time unless it is midnight."""
    # Clamped, since a zone can push a date just past the years that datetime holds.
    moment = _EPOCH + timedelta(milliseconds=round(min(max(days, -719162), 2932896.99999) * 86_400_000))
    return moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")


def _in_any_order(days: float) -> DateReadings:
    return dict.fromkeys(_ORDERS, days)


def _since_midnight(clock: re.Match[str]) -> timedelta | None:
    hour = int(clock["hour"])
    if hour > (12 if clock["half"] else 24):
        return None
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    seconds = float((clock["second"] or "0").replace(",", "."))
    zone = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
    local = timedelta(hours=hour, minutes=int(clock["minute"]), seconds=seconds)
    return local + zone if clock["sign"] == "-" else local - zone


def _fields(text: str) -> dict[DateOrder, tuple[str, str, str]]:
    """Year, month and day under each order that the spelling allows."""
    if numeric := _NUMERIC.fullmatch(text):
        first, _, second, third = numeric.groups()
        if len(first) == 4:
            return dict.fromkeys(_ORDERS, (first, second, third))
        return {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    if fixed := _IDEOGRAPHIC.fullmatch(text) or _COMPACT.fullmatch(text):
        return dict.fromkeys(_ORDERS, (fixed[1], fixed[2], fixed[3]))
    if monthly := _MONTH_OF_YEAR.fullmatch(text):
        return dict.fromkeys(_ORDERS, (monthly["year"] or monthly[4], monthly["month"] or monthly[3], "1"))
    if (short := _SHORT_MONTH.fullmatch(text)) and short[1] in _MONTHS:
        return dict.fromkeys(_ORDERS, (short[2], str(_MONTHS[short[1]]), "1"))
    tokens = _TOKEN.findall(_FILLER.sub("", text))
    words = [token for token in tokens if not token.isdecimal()]
    numbers = [token for token in tokens if token.isdecimal()]
    if len(words) != 1 or words[0] not in _MONTHS:
        return {}
    if len(numbers) == 1 and len(numbers[0]) == 4:
        numbers.append("1")
    if len(numbers) != 2:
        return {}
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return dict.fromkeys(_ORDERS, (year, str(_MONTHS[words[0]]), day))
