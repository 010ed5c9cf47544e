"""Which unit a column of numbers is in, and which of its cells agree with that."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from conformald.arrays import Ints
from conformald.tables.durations import DURATIONS, FULL, HOURS_FIRST, MINUTES_FIRST
from conformald.tables.numerals import Numeral

_MEGA = re.compile(r"M(?=[WJV]|Hz|Pa)")  # in these the case is all that tells mega from milli
_LONGEST_CODE = 2


def unit_key(unit: str) -> str:
    """What the spellings of a unit share: `Lbs` and `lb`, `sq. ft` and `sqft`."""
    key = re.sub("[ .]", "", _MEGA.sub("mega", unit)).casefold().replace("²", "2").replace("³", "3")
    return key.removesuffix("s") if len(key) > _LONGEST_CODE and key.isalpha() else key


def commonest_unit(numerals: Mapping[int, Numeral], counts: Ints, bare_cells: int) -> str:
    """The unit of most of the cells, of which `counts` has the number for each key of `numerals`.

    A word that is no known unit needs evidence: several numbers bear it, and it is not one of a few
    short suffixes, as in the labels `1A`, `2A` and `1B`.
    """
    spellings: dict[str, list[int]] = {}
    for code, numeral in numerals.items():
        spellings.setdefault(numeral.unit, []).append(code)
    has_bare = bare_cells or "" in spellings
    cells, bearers = Counter({"": bare_cells}), dict[str, list[int]]()
    for unit, codes in spellings.items():
        form = numerals[codes[0]].form
        key = FULL if form == "duration" else "" if form == "flag" and has_bare else unit_key(unit)
        cells[key] += int(counts[np.array(codes)].sum())
        bearers.setdefault(key, []).extend(codes)
    key = min(cells, key=lambda key: (-cells[key], key))
    if key == FULL:
        written = spellings.keys() & DURATIONS
        return MINUTES_FIRST if written == {FULL, HOURS_FIRST} else written.pop()
    if not key:
        return ""
    bearing = [numerals[code] for code in bearers[key]]
    if all(numeral.form in ("word", "flag") for numeral in bearing):
        is_one_of_several = len(key) <= _LONGEST_CODE and len(bearers.keys() - {""}) > 1
        if is_one_of_several or len({numeral[:2] for numeral in bearing}) < 2:
            return ""
    return min(numeral.unit for numeral in bearing)


def is_in(unit: str, numeral: Numeral) -> bool:
    """Whether the numeral can be taken, as it stands, for a number of a column in that unit."""
    if numeral.form == "duration":
        return unit in DURATIONS and (numeral.unit, unit) != (HOURS_FIRST, FULL)
    if numeral.form == "flag" and not unit:
        return True
    return numeral.unit in ("", unit) or unit_key(numeral.unit) == unit_key(unit)
