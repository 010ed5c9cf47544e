"""How the sets of a batch are laid out: workers write each chunk's share, and the server only joins them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from conformald.modeling.answering.sets import SetTable
from conformald.modeling.output.columns import columns_of
from conformald.modeling.output.json_sets import dumps, results_json

Whole = TypeVar("Whole", covariant=True)
Fragments = dict[str, bytes]  # by the name of a list: some of its items, without the brackets

NUMBER_COLUMNS = ("prediction", "lower", "upper", "slack", "max_gap")
_LISTS = (*NUMBER_COLUMNS, "encloses", "pieces", "searched")
_OPENING = "opening"


class Layout(Protocol[Whole]):
    def part(self, table: SetTable) -> Fragments: ...

    def whole(self, parts: Sequence[Fragments]) -> Whole: ...


@dataclass(frozen=True, slots=True)
class Results:
    """A `BatchAnswer`."""

    model: str
    version: int

    def part(self, table: SetTable) -> Fragments:
        return {"results": results_json(table, self.model, self.version)}

    def whole(self, parts: Sequence[Fragments]) -> bytes:
        opening = dumps({"model": self.model, "version": self.version})[:-1]
        return b"".join([opening, b',"results":[', *with_commas(part["results"] for part in parts), b"]}"])


@dataclass(frozen=True, slots=True)
class Columns:
    """A `ColumnsAnswer`. A warning's positions go by the start of its JSON, which chunks thus share."""

    model: str
    version: int

    def part(self, table: SetTable) -> Fragments:
        sets, first = columns_of(table), table.first_row * len(table.alphas)
        lists = {name: getattr(sets, name) for name in (*NUMBER_COLUMNS, "encloses")}
        lists["pieces"] = [
            {"position": first + position, "intervals": [{"lower": a, "upper": b} for a, b in pieces]}
            for position, pieces in sets.pieces.items()
        ]
        lists["searched"] = [
            {"lower": lower, "upper": upper, "position": first + position}
            for position, (lower, upper) in sets.searched.items()
        ]
        for notice, positions in sets.warnings.items():
            lists[dumps(notice)[:-1].decode()] = np.add(positions, first)
        levels = {"alphas": sets.alphas, "effective_alphas": sets.effective_alphas}
        opening = dumps({"model": self.model, "version": self.version, **levels})[:-1]
        return {_OPENING: opening} | {name: dumps(items)[1:-1] for name, items in lists.items()}

    def whole(self, parts: Sequence[Fragments]) -> bytes:
        lists: dict[str, list[bytes]] = {}
        for part in parts:
            for name, items in part.items():
                lists.setdefault(name, []).append(items)
        answer = lists.pop(_OPENING)[:1]
        for name in _LISTS:
            answer += [b',"%b":[' % name.encode(), *with_commas(lists.pop(name)), b"]"]
        warnings = (b'%b,"positions":[%b]}' % (key.encode(), b",".join(at)) for key, at in lists.items())
        return b"".join([*answer, b',"warnings":[', *with_commas(warnings), b"]}"])


def with_commas(fragments: Iterable[bytes]) -> Iterator[bytes]:
    """Those that hold anything, with commas between, so that a large answer is copied only once."""
    for index, fragment in enumerate(filter(None, fragments)):
        if index:
            yield b","
        yield fragment
