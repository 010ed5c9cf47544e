"""Lengths of time and times of day, as days."""

import re
from datetime import timedelta

# A column's unit, by how it writes them. `1:30` alone is hours, and is minutes beside `1:02:03`.
FULL, HOURS_FIRST, MINUTES_FIRST = DURATIONS = ("h:mm:ss", "h:mm", "m:ss")

_CLOCK = re.compile(
    r"(?:(?P<days>-?\d{1,9}) days?,? \+?|(?P<sign>-))?(?P<first>\d{1,6}):(?P<second>[0-5]\d)"
    r"(?::(?P<third>[0-5]\d))?(?:[.,](?P<fraction>\d{1,9}))?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_NAMED = re.compile(
    r"(?P<iso>P)?(?:(?P<days>{0}) ?d(?:ays?)? ?)?T?(?:(?P<hours>{0}) ?h(?:rs?|ours?)? ?)?"
    r"(?:(?P<minutes>{0}) ?m(?:ins?|inutes?)? ?)?(?:(?P<seconds>{0}) ?s(?:ecs?|econds?)?)?".format(
        r"\d{1,6}(?:\.\d{1,9})?"
    ),
    re.IGNORECASE,
)
_DAY = timedelta(days=1)


def parse_duration(text: str, unit: str) -> tuple[float, str] | None:
    """The days and how they are written, in a column of that `unit`."""
    if clock := _CLOCK.fullmatch(text):
        return _from_clock(clock, unit)
    if named := _NAMED.fullmatch(text):
        parts = {name: float(part) for name, part in named.groupdict().items() if part and name != "iso"}
        # Alone, `5 m` is a number with a unit.
        if len(parts) > 1 or (parts and ((named["iso"] and "T" in text) or unit in DURATIONS)):
            return timedelta(**parts) / _DAY, FULL
    return None


def _from_clock(clock: re.Match[str], unit: str) -> tuple[float, str] | None:
    fields = [int(part) for part in clock.group("first", "second", "third") if part]
    is_open = len(fields) == 2 and not any(clock.group("fraction", "half", "days"))
    if len(fields) == 2:
        in_minutes = clock["fraction"] or (is_open and unit == MINUTES_FIRST)
        fields = [0, *fields] if in_minutes else [*fields, 0]
    hours, minutes, seconds = fields
    if clock["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (clock["half"].lower() == "p")
    time = timedelta(hours=hours, minutes=minutes, seconds=float(f"{seconds}.{clock['fraction'] or 0}"))
    try:
        days = (timedelta(days=int(clock["days"] or 0)) + time) / _DAY
    except OverflowError:
        return None
    return -days if clock["sign"] else days, HOURS_FIRST if is_open else FULL
