"""Changes to a store. Each blocks, and each happens wholly or not at all.

Files reach the disk before the catalogue names them, and leave it only once the catalogue has let go of
them by name. Both moves are made under the write lock, so no server removes what another is adding.
"""

import logging
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from conformald.errors import ConformaldError, LimitExceeded
from conformald.service.errors import StorageFull
from conformald.service.store.catalogue import Catalogue
from conformald.service.store.database import FORMAT_VERSION, unusable
from conformald.service.store.entries import MANIFEST, Draft, Entry, Kind, damaged
from conformald.service.store.files import FILE_NAME, disk_errors, flush, is_intact, stored_files
from conformald.service.store.layout import Layout
from conformald.service.store.locks import is_pinned
from conformald.service.store.manifests import Manifest

log = logging.getLogger("conformald.service")

_RESERVE_BYTES = 1 << 20  # deleting needs a little room itself, so some is kept for when the disk is full


class Superseded(Exception):
    """What a draft was made from has since been replaced or deleted."""


def past_memory_limit(needed: int, limit: int) -> LimitExceeded:
    return LimitExceeded(
        "memory_limit",
        f"Datasets and models would take {needed:,} bytes, past the limit max_memory_bytes of {limit:,}. "
        "Delete some, or raise the limit.",
    )


class Writer:
    def __init__(self, layout: Layout, max_bytes: int) -> None:
        self.has_logged = False  # whether SQLite's log may hold the only record of a write
        self._layout = layout
        self._files = layout.files
        self._max_bytes = max_bytes
        try:
            self._open()
        except StorageFull:
            layout.reserve.unlink(missing_ok=True)
            self._open()
        self.sweep()

    def close(self) -> None:
        self._catalogue.close()

    def prepare(self, staging: Path) -> None:
        """The slow part of a commit, which needs no lock. A stored copy that is damaged is repaired."""
        with disk_errors():
            for staged in list(staging.iterdir()):
                staged.chmod(0o444)
                flush(staged)
                with suppress(FileNotFoundError):
                    if not is_intact(self._files / staged.name):
                        staged.replace(self._files / staged.name)

    def commit(
        self, kind: Kind, name: str, draft: Draft, staging: Path, successor_of: Entry | None
    ) -> tuple[Entry, bool]:
        """The new entry, and whether its name is new."""
        catalogue = self._catalogue
        admitted: list[str] = []
        try:
            with disk_errors(), catalogue.transaction(write=True):
                previous, _ = catalogue.find(kind, name) or (None, None)
                if successor_of and previous != successor_of:
                    raise Superseded
                manifest = Manifest(
                    kind=kind,
                    name=name,
                    version=draft.version or (previous.version + 1 if previous else 1),
                    written=time.time_ns(),
                    summary=draft.summary,
                    parts=draft.parts,
                    receipt=draft.receipt,
                )
                file = manifest.write(staging)
                files = {*draft.parts.values(), file}
                sizes = {each: self._admit(kind, name, each, staging, admitted) for each in files}
                _, before = catalogue.latest_change()
                entry = catalogue.put(manifest, file, sizes, previous)
                _, after = catalogue.latest_change()
                if after > max(before, self._max_bytes):
                    raise past_memory_limit(after, self._max_bytes)
                flush(self._files)
        finally:
            self.sweep(admitted)
        return entry, previous is None

    def delete(self, kind: Kind, name: str) -> bool:
        """Whether there was such an entry."""
        try:
            return self._delete(kind, name)
        except StorageFull:
            self._layout.reserve.unlink(missing_ok=True)
            return self._delete(kind, name)
        finally:
            self.sweep()

    def sweep(self, admitted: Iterable[str] = ()) -> None:
        """Remove the files of retired entries, and those of a failed commit, if nothing else needs them.

        What is pinned, or fails, waits for the next time.
        """
        self.has_logged = True
        catalogue, reserve = self._catalogue, self._layout.reserve
        with suppress(ConformaldError, OSError), catalogue.transaction(write=True, durable=False):
            if is_pinned(self._files):
                return
            unwanted, pinned = set(admitted), set[str]()
            for revision, parts in catalogue.retired().items():
                if MANIFEST in parts and is_pinned(self._files / parts[MANIFEST]):
                    pinned.update(parts.values())
                else:
                    unwanted.update(parts.values())
                    catalogue.drop_retired(revision)
            for file in unwanted - pinned:
                if FILE_NAME.fullmatch(file) and not catalogue.is_used(file):
                    (self._files / file).unlink(missing_ok=True)
            with suppress(OSError):
                if not reserve.exists() or reserve.stat().st_size < _RESERVE_BYTES:
                    reserve.write_bytes(os.urandom(_RESERVE_BYTES))  # zeros might be compressed away

    def empty_log(self) -> None:
        self.has_logged = not self._catalogue.empty_log()

    def _open(self) -> None:
        has_files, path = bool(stored_files(self._files)), self._layout.catalogue
        lost = unusable(path, "it is missing or empty, though there are stored files")
        if has_files and not (path.exists() and path.stat().st_size):
            raise lost
        self._catalogue = catalogue = Catalogue(path)
        try:
            with catalogue.transaction(write=False) as found:  # what is not ours to open is refused unchanged
                if has_files and not found:
                    raise lost
                catalogue.check_integrity()
            catalogue.prepare_to_write()
            with disk_errors(), catalogue.transaction(write=True) as found:
                if found < FORMAT_VERSION:
                    self._upgrade(found)
                catalogue.complete_uses()
                self._set_unknown_aside()
            with suppress(StorageFull):
                catalogue.empty_log()
        except BaseException:
            catalogue.close()
            raise

    def _upgrade(self, found: int) -> None:
        """One that is cut short leaves the old format, and writes the same manifests the next time."""
        self._catalogue.upgrade(found)
        for entry, summary in self._catalogue.entries():
            file = Manifest.of(entry, summary, written=0).write(self._files)
            self._catalogue.add_manifest(entry, file, (self._files / file).stat().st_size)
        flush(self._files)

    def _set_unknown_aside(self) -> None:
        listed = [entry.parts for entry, _ in self._catalogue.entries()]
        known = [*listed, *self._catalogue.retired().values()]
        unknown = stored_files(self._files).difference(*(parts.values() for parts in known))
        if unknown:
            self._layout.set_aside(unknown)
            log.warning(
                "%d files that the catalogue does not know were set aside in %s. They are of a write that a "
                "crash cut short, or the catalogue has lost writes. `conformald store check` says what they "
                "hold, and `conformald store repair` brings it back.",
                len(unknown),
                self._layout.aside,
            )

    def _delete(self, kind: Kind, name: str) -> bool:
        with self._catalogue.transaction(write=True):
            if listed := self._catalogue.find(kind, name):
                self._catalogue.delete(listed[0])
        return listed is not None

    def _admit(self, kind: Kind, name: str, file: str, staging: Path, admitted: list[str]) -> int:
        """The file's size. An equal one that is there already stays, so that its users share its pages."""
        stored = self._files / file
        with suppress(FileNotFoundError):
            return stored.stat().st_size
        try:
            (staging / file).rename(stored)
        except FileNotFoundError:
            raise damaged(kind, name, file, "is missing") from None
        admitted.append(file)
        return stored.stat().st_size
