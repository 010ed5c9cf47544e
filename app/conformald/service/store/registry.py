"""The catalogue as it stands now, in memory."""

from collections.abc import Callable, Collection

from conformald.errors import ConformaldError
from conformald.service.errors import NotFound
from conformald.service.store.catalogue import Catalogue, Listed
from conformald.service.store.entries import Entry, Kind, Receipt

OnGone = Callable[[Collection[int]], None]  # is given the revisions of replaced or deleted entries

_LONGEST_QUOTED = 100


def not_found(kind: Kind, name: str) -> NotFound:
    return NotFound(
        f"{kind}_not_found",
        f"There is no {kind} named {name[:_LONGEST_QUOTED]!r}. Register it first, or list the {kind}s.",
    )


class Registry:
    """Every look-up first asks SQLite whether any server has written, so no answer is out of date."""

    def __init__(self, catalogue: Catalogue, on_gone: OnGone) -> None:
        self.absence: Callable[[Kind, str], ConformaldError] = not_found  # the error for an unlisted name
        self._catalogue = catalogue
        self._on_gone = on_gone
        self._stamp: int | None = None
        self._change = self._bytes = 0
        self._listed: dict[tuple[Kind, str], Listed] = {}

    def get(self, kind: Kind, name: str) -> Entry:
        self.refresh()
        listed = self._listed.get((kind, name))
        if listed is None:
            raise self.absence(kind, name)
        return listed[0]

    def summaries(self, kind: Kind) -> list[bytes]:
        """In order of name."""
        self.refresh()
        listed = (self._listed[key] for key in sorted(self._listed) if key[0] == kind)
        return [entry.labelled(summary) for entry, summary in listed]

    def receipt(self, name: str, key: str) -> Receipt | None:
        with self._catalogue.transaction(write=False):
            return self._catalogue.receipt(name, key)

    def current(self, entry: Entry) -> Entry | None:
        """What bore its name at the last refresh."""
        listed = self._listed.get((entry.kind, entry.name))
        return listed[0] if listed else None

    def lists(self, entry: Entry) -> bool:
        current = self.current(entry)
        return current is not None and current.revision == entry.revision

    def count(self, kind: Kind) -> int:
        return sum(listed == kind for listed, _ in self._listed)

    def stored_bytes(self, *, without_model: str = "") -> int:
        """A file that several entries share counts once."""
        if (listed := self._listed.get(("model", without_model))) is None:
            return self._bytes
        with self._catalogue.transaction(write=False):
            return self._bytes - self._catalogue.own_bytes(listed[0])

    def has_retired(self) -> bool:
        with self._catalogue.transaction(write=False):
            return bool(self._catalogue.retired())

    def refresh(self) -> None:
        stamp = self._catalogue.stamp()
        if stamp == self._stamp:
            return
        with self._catalogue.transaction(write=False):
            changed = self._catalogue.changed_since(self._change)
            if changed is None:
                changed, found = set(self._listed), self._catalogue.entries()
            else:
                found = [listed for key in changed if (listed := self._catalogue.find(*key))]
            self._change, self._bytes = self._catalogue.latest_change()
        before = {self._listed.pop(key)[0].revision for key in changed if key in self._listed}
        self._listed |= {(listed[0].kind, listed[0].name): listed for listed in found}
        self._stamp = stamp
        if gone := before - {entry.revision for entry, _ in found}:
            self._on_gone(gone)
