"""What a data directory holds, by its catalogue and by its files. Looking changes nothing."""

from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache

from conformald.service.errors import StoreUnusable
from conformald.service.store.catalogue import Catalogue, Listed
from conformald.service.store.entries import MANIFEST, Entry, Kind, Parts, Receipt
from conformald.service.store.files import fault_of, stored_files
from conformald.service.store.layout import Layout
from conformald.service.store.manifests import Manifest, read_manifests

Key = tuple[Kind, str]


def title(entry: Entry | Manifest) -> str:
    return f"{entry.kind} {entry.name!r}" + (f" (version {entry.version})" if entry.kind == "model" else "")


class Survey:
    """The caller keeps files from being removed meanwhile."""

    def __init__(self, layout: Layout) -> None:
        self.listed: list[Listed] = []
        self.receipts: list[tuple[str, int, Receipt]] = []
        self.catalogue_fault: str | None = None
        self._layout = layout
        self._retired: list[Parts] = []
        self._fault_of = cache(fault_of)
        self._stored = stored_files(layout.files)
        try:
            self._read_catalogue()
        except StoreUnusable as error:
            if error.code == "store_too_new":
                raise
            self.catalogue_fault = error.detail
        retired = {parts.get(MANIFEST) for parts in self._retired}
        self._manifests = read_manifests(layout.aside, stored_files(layout.aside) - retired)
        self._manifests |= read_manifests(layout.files, self._stored - retired)
        self._candidates = self._oldest_first()
        self.best = self._newest_whole()

    def faults(self) -> Iterator[str]:
        if self.catalogue_fault:
            yield self.catalogue_fault
        for entry, summary in self.listed:
            for file in dict.fromkeys(entry.parts.values()):
                if fault := self._fault_of(self._layout.files / str(file)):
                    yield f"The {title(entry)} is damaged: its file {file} {fault}."
            manifest = self._manifests.get(entry.parts.get(MANIFEST, ""))
            if manifest and not manifest.describes(entry, summary):
                yield f"The catalogue's record of the {title(manifest)} differs from its manifest."
        for manifest in self.unlisted():
            yield f"The files hold the {title(manifest)}, which the catalogue has lost."
        known = (parts.values() for parts in (*(entry.parts for entry, _ in self.listed), *self._retired))
        if not self.catalogue_fault and (unknown := self._stored.difference(*known)):
            yield f"The catalogue does not know {len(unknown):,} of the files in {self._layout.files}."

    def unlisted(self) -> list[Manifest]:
        """The best versions that the catalogue does not have as they are."""
        listed = {(entry.kind, entry.name): (entry, summary) for entry, summary in self.listed}
        return [m for key, m in self.best.items() if key not in listed or not m.describes(*listed[key])]

    def beyond_repair(self) -> list[Manifest]:
        """Each name's latest version, where one of its files has no sound copy."""
        latest = {(m.kind, m.name): m for m in self._candidates}
        return [manifest for key, manifest in latest.items() if manifest is not self.best.get(key)]

    def _read_catalogue(self) -> None:
        if not self._layout.catalogue.exists():
            raise StoreUnusable("store_unusable", f"The catalogue {self._layout.catalogue} is missing.")
        with closing(Catalogue(self._layout.catalogue, read_only=True)) as catalogue:
            with catalogue.sole_writer(), catalogue.transaction(write=False) as found:
                self._stored = stored_files(self._layout.files)  # while no commit is half done
                if not found:
                    raise StoreUnusable("store_unusable", f"The catalogue {self._layout.catalogue} is empty.")
                self.listed = catalogue.entries()
                if found > 1:
                    self._retired = list(catalogue.retired().values())
            with catalogue.transaction(write=False):
                self.receipts = catalogue.receipts() if found > 1 else []
                catalogue.check_integrity()

    def _oldest_first(self) -> list[Manifest]:
        """The catalogue speaks for an entry that has no sound manifest."""
        found = list(self._manifests.values())
        for entry, summary in self.listed:
            if entry.parts.get(MANIFEST) not in self._manifests:
                with suppress(ValueError):
                    found.append(Manifest.of(entry, summary, self._written(entry)))
        return sorted(found, key=lambda manifest: manifest.written)

    def _written(self, entry: Entry) -> int:
        files = self._stored.intersection(entry.parts.values())
        return max(((self._layout.files / file).stat().st_mtime_ns for file in files), default=0)

    def _newest_whole(self) -> dict[Key, Manifest]:
        places = (self._layout.files, self._layout.aside)
        return {
            (manifest.kind, manifest.name): manifest
            for manifest in self._candidates
            if all(any(not self._fault_of(at / file) for at in places) for file in manifest.parts.values())
        }
