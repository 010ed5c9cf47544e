"""Changes to a store. Each blocks, and each happens wholly or not at all.

Files reach the disk before the catalogue names them, and leave it only once the catalogue has let go.
Both moves are made under the catalogue's write lock, so no server removes what another is adding.
"""

import os
from contextlib import suppress
from pathlib import Path

from conformald.errors import ConformaldError, LimitExceeded
from conformald.service.errors import StorageFull, StoreUnusable
from conformald.service.store.catalogue import Catalogue
from conformald.service.store.entries import Draft, Entry, Kind, damaged
from conformald.service.store.files import FILE_NAME, disk_errors, flush, is_intact
from conformald.service.store.locks import remove_unpinned

_RESERVE_BYTES = 1 << 20


class Superseded(Exception):
    """What a draft was made from has since been replaced or deleted."""


def past_memory_limit(needed: int, limit: int) -> LimitExceeded:
    return LimitExceeded(
        "memory_limit",
        f"Datasets and models would take {needed:,} bytes, past the limit max_memory_bytes of {limit:,}. "
        "Delete some, or raise the limit.",
    )


class Writer:
    def __init__(self, root: Path, max_bytes: int) -> None:
        self.files = root / "files"
        self.catalogue_path = root / "catalogue.sqlite3"
        self._max_bytes = max_bytes
        # Deleting needs a little room itself, so some is set aside for when the disk is full.
        self._reserve = root / "catalogue.reserve"
        if self._stored_files() and not (self.catalogue_path.exists() and self.catalogue_path.stat().st_size):
            raise StoreUnusable(  # a new catalogue would have them all swept away
                "store_unusable",
                f"{root} holds stored files, but its catalogue is missing or empty. "
                f"Restore {self.catalogue_path.name} from a backup, or choose another data directory.",
            )
        try:
            self._catalogue = Catalogue(self.catalogue_path)
        except StorageFull:
            self._reserve.unlink(missing_ok=True)
            self._catalogue = Catalogue(self.catalogue_path)

    def close(self) -> None:
        self._catalogue.close()

    def prepare(self, staging: Path) -> None:
        """The slow part of a commit, which needs no lock. A stored copy that is damaged is repaired."""
        with disk_errors():
            for staged in list(staging.iterdir()):
                staged.chmod(0o444)
                flush(staged)
                with suppress(FileNotFoundError):
                    if not is_intact(self.files / staged.name):
                        staged.replace(self.files / staged.name)

    def commit(
        self, kind: Kind, name: str, draft: Draft, staging: Path, successor_of: Entry | None
    ) -> tuple[Entry, bool]:
        """The new entry, and whether its name is new."""
        try:
            with disk_errors(), self._catalogue.transaction(write=True):
                before = sum(self._catalogue.sizes().values())
                previous = self._catalogue.remove(kind, name)
                if successor_of and previous != successor_of:
                    raise Superseded
                sizes = {file: self._admit(kind, name, file, staging) for file in draft.parts.values()}
                entry = self._catalogue.add(kind, name, previous.version + 1 if previous else 1, draft, sizes)
                after = sum(self._catalogue.sizes().values())
                if after > max(before, self._max_bytes):
                    raise past_memory_limit(after, self._max_bytes)
                flush(self.files)
        finally:
            self.sweep()
        return entry, previous is None

    def delete(self, kind: Kind, name: str) -> bool:
        """Whether there was such an entry."""
        try:
            return self._delete(kind, name)
        except StorageFull:
            self._reserve.unlink(missing_ok=True)
            return self._delete(kind, name)
        finally:
            self.sweep()

    def sweep(self) -> None:
        """Remove the files that no entry names and no work has pinned. What fails waits for the next time."""
        with suppress(ConformaldError, OSError), self._catalogue.transaction(write=True):
            used = self._catalogue.sizes()
            for path in self._stored_files():
                if path.name not in used:
                    remove_unpinned(path)
            if not self._reserve.exists() or self._reserve.stat().st_size < _RESERVE_BYTES:
                self._reserve.write_bytes(os.urandom(_RESERVE_BYTES))  # zeros might be compressed away

    def _stored_files(self) -> list[Path]:
        return [path for path in self.files.glob("*") if FILE_NAME.fullmatch(path.name)]

    def _delete(self, kind: Kind, name: str) -> bool:
        with self._catalogue.transaction(write=True):
            return self._catalogue.remove(kind, name) is not None

    def _admit(self, kind: Kind, name: str, file: str, staging: Path) -> int:
        """An equal file that is there already stays, so that all its users go on sharing its pages."""
        stored = self.files / file
        try:
            if not stored.exists():
                (staging / file).rename(stored)
        except FileNotFoundError:
            raise damaged(kind, name, file, "is missing") from None
        return stored.stat().st_size
