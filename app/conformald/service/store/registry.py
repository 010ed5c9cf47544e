"""The catalogue as it stands now, in memory."""

from collections.abc import Callable

from conformald.service.errors import NotFound
from conformald.service.store.catalogue import Catalogue
from conformald.service.store.entries import Entry, Kind

_LONGEST_QUOTED = 100


def not_found(kind: Kind, name: str) -> NotFound:
    return NotFound(
        f"{kind}_not_found",
        f"There is no {kind} named {name[:_LONGEST_QUOTED]!r}. Register it first, or list the {kind}s.",
    )


class Registry:
    """Every look-up first asks SQLite whether any server has written, so no answer is out of date."""

    def __init__(self, catalogue: Catalogue, on_change: Callable[[], None]) -> None:
        self._catalogue = catalogue
        self._on_change = on_change
        self._stamp: int | None = None
        self._by_revision: dict[int, tuple[Entry, bytes]] = {}
        self._by_name: dict[tuple[Kind, str], Entry] = {}
        self._sizes: dict[str, int] = {}

    def get(self, kind: Kind, name: str) -> Entry:
        self.refresh()
        entry = self._by_name.get((kind, name))
        if entry is None:
            raise not_found(kind, name)
        return entry

    def summaries(self, kind: Kind) -> list[bytes]:
        """In order of name."""
        self.refresh()
        listed = sorted(self._by_revision.values(), key=lambda pair: pair[0].name)
        return [entry.labelled(summary) for entry, summary in listed if entry.kind == kind]

    def lists(self, entry: Entry) -> bool:
        return entry.revision in self._by_revision

    def count(self, kind: Kind) -> int:
        return sum(listed == kind for listed, _ in self._by_name)

    def stored_bytes(self, *, without_model: str | None = None) -> int:
        """A file that several entries share counts once."""
        entries = (entry for key, entry in self._by_name.items() if key != ("model", without_model))
        return sum(self._sizes[file] for file in {file for entry in entries for file in entry.parts.values()})

    def refresh(self) -> None:
        stamp = self._catalogue.stamp()
        if stamp == self._stamp:
            return
        with self._catalogue.transaction(write=False):
            known = self._by_revision
            current = {
                key: known.get(key) or self._catalogue.read(key) for key in self._catalogue.revisions()
            }
            self._sizes = self._catalogue.sizes()
        self._by_revision = current
        self._by_name = {(entry.kind, entry.name): entry for entry, _ in current.values()}
        self._stamp = stamp
        self._on_change()
