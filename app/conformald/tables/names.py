"""Column names: making them unique, and finding the one that a caller means."""

import difflib
import re
from collections.abc import Sequence

from conformald.errors import InvalidInput
from conformald.notices import Notice
from conformald.tables.words import clean, fold, listing, quote, quoted

_MOST_COMPARED = 2000


def find_column(names: Sequence[str], wanted: str, role: str = "column") -> int:
    """The position of `wanted`: an exact match, or else the only match ignoring case and spaces."""
    if wanted in names:
        return names.index(wanted)
    key = fold(wanted)
    matches = [position for position, name in enumerate(names) if fold(name) == key]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InvalidInput(
            "ambiguous_column",
            f"The {role} {quote(wanted)} could be any of {quoted([names[j] for j in matches])}. "
            "Spell it exactly.",
        )
    raise InvalidInput(
        "unknown_column",
        f"The {role} {quote(wanted)} is not in the table.{suggestion(wanted, names)} "
        f"The columns are {quoted(names)}.",
    )


def suggestion(wanted: str, names: Sequence[str]) -> str:
    """A sentence that offers the closest name, or nothing."""
    folded = {fold(name[:100]): name for name in names[:_MOST_COMPARED]}
    closest = difflib.get_close_matches(fold(wanted[:100]), folded, n=1)
    return f" Did you mean {quote(folded[closest[0]])}?" if closest else ""


def distinct_names(given: Sequence[object], count: int) -> list[str]:
    """The `feature_names` of a matrix with `count` columns, checked."""
    if not isinstance(given, list | tuple) or len(given) != count:
        raise InvalidInput(
            "invalid_names", f"feature_names must list {count} names, one for each column of X."
        )
    names: dict[str, None] = {}
    for position, raw in enumerate(given):
        name = clean(raw) if isinstance(raw, str) else ""
        if not name or name in names:
            raise InvalidInput(
                "invalid_names",
                f"feature_names[{position}] is {quote(raw)}. Give each column a name of its own.",
            )
        names[name] = None
    return list(names)


def settle_header(header: Sequence[str]) -> tuple[list[str], list[Notice]]:
    """Names for a header as it was saved: a blank is named by position, and a repeat is numbered."""
    taken = set(header)
    repeats: dict[str, int] = {}
    names, renamed = [], []
    for position, given in enumerate(header, start=1):
        name = base = given or f"column_{position}"
        if base in repeats or (not given and base in taken):
            while name in taken:
                repeats[base] = repeats.get(base, 1) + 1
                name = f"{base}_{repeats[base]}"
            renamed.append(f"{quote(base)} to {quote(name)}")
        repeats.setdefault(base, 1)
        taken.add(name)
        names.append(name)
    if not renamed:
        return names, []
    message = f"The header repeats names, so later columns were renamed: {listing(renamed)}."
    return names, [Notice("duplicate_names", f"{message} Rename them in the file to choose their names.")]


def names_an_index(name: str) -> bool:
    """Whether the name is one that row numbers and record ids are saved under."""
    return _INDEX.fullmatch(name) is not None


_INDEX = re.compile(
    r"(?i:|#|\.\.\.1|unnamed: ?\d+(\.\d+)?|__index_level_\d+__|level_0|index|idx|no\.?|nr\.?"
    r"|row[ _.]?(id|names?|no|num|number)?|(.*[ _.-])?id)|.*[a-z](Id|ID)"
)
