"""The SQLite file that says which datasets and models exist, and which files they are made of."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from conformald.service.errors import StoreUnusable, Unavailable
from conformald.service.store.entries import Draft, Entry, Kind
from conformald.service.store.files import storage_full

FORMAT_VERSION = 1

_APPLICATION_ID = int.from_bytes(b"cnfd")
_LOCK_SECONDS = 30
_SCHEMA = (
    """CREATE TABLE entries (
        revision INTEGER PRIMARY KEY AUTOINCREMENT,
        kind TEXT NOT NULL,
        name TEXT NOT NULL,
        version INTEGER NOT NULL,
        summary BLOB NOT NULL,
        UNIQUE (kind, name)
    )""",
    """CREATE TABLE parts (
        revision INTEGER NOT NULL REFERENCES entries ON DELETE CASCADE,
        part TEXT NOT NULL,
        file TEXT NOT NULL,
        size INTEGER NOT NULL,
        PRIMARY KEY (revision, part)
    ) WITHOUT ROWID""",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
# SQLite says FULL for ENOSPC only: a quota or a size limit is a failed write.
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)


class Catalogue:
    """One connection, for one thread at a time. In write-ahead mode, readers never wait for a writer."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._errors():
            self._db = sqlite3.connect(
                path, timeout=_LOCK_SECONDS, isolation_level=None, check_same_thread=False
            )
        try:
            self._prepare()
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def stamp(self) -> int:
        """A number that changes whenever another connection commits. Costs a few microseconds."""
        try:
            return int(self._db.execute("PRAGMA data_version").fetchone()[0])
        except sqlite3.Error as error:
            raise self._explained(error) from error

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[None]:
        """The methods below run inside one. Only one connection at a time is in a writing transaction."""
        with self._errors():
            self._db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            with self._db:
                self._check_format()
                yield

    def revisions(self) -> set[int]:
        return {revision for (revision,) in self._db.execute("SELECT revision FROM entries")}

    def read(self, revision: int) -> tuple[Entry, bytes]:
        """An entry and its summary."""
        kind, name, version, summary = self._db.execute(
            "SELECT kind, name, version, summary FROM entries WHERE revision = ?", (revision,)
        ).fetchone()
        parts = dict(self._db.execute("SELECT part, file FROM parts WHERE revision = ?", (revision,)))
        return Entry(revision, kind, name, version, parts), summary

    def sizes(self) -> dict[str, int]:
        """Every file in use, with its size."""
        return dict(self._db.execute("SELECT file, size FROM parts"))

    def remove(self, kind: Kind, name: str) -> Entry | None:
        found = self._db.execute("SELECT revision FROM entries WHERE kind = ? AND name = ?", (kind, name))
        if (row := found.fetchone()) is None:
            return None
        entry, _ = self.read(row[0])
        self._db.execute("DELETE FROM entries WHERE revision = ?", row)
        return entry

    def add(self, kind: Kind, name: str, version: int, draft: Draft, sizes: dict[str, int]) -> Entry:
        revision = self._db.execute(
            "INSERT INTO entries (kind, name, version, summary) VALUES (?, ?, ?, ?)",
            (kind, name, version, draft.summary),
        ).lastrowid
        assert revision is not None
        self._db.executemany(
            "INSERT INTO parts VALUES (?, ?, ?, ?)",
            [(revision, part, file, sizes[file]) for part, file in draft.parts.items()],
        )
        return Entry(revision, kind, name, version, draft.parts)

    def _prepare(self) -> None:
        with self.transaction(write=False):  # a file that is not ours to open is refused unchanged
            is_new = self._is_empty()
        with self._errors():
            self._use_write_ahead_log()
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute("PRAGMA foreign_keys = ON")
            # A short log that is reused, so that a steady stream of writes takes no more of the disk.
            self._db.execute("PRAGMA wal_autocheckpoint = 64")
        if is_new:
            with self.transaction(write=True):
                for statement in _SCHEMA if self._is_empty() else ():
                    self._db.execute(statement)

    def _use_write_ahead_log(self) -> None:
        # Switching ignores the busy timeout, and two servers may start on a new directory together.
        give_up = time.monotonic() + _LOCK_SECONDS
        while True:
            try:
                self._db.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                    raise
            time.sleep(0.01)

    def _is_empty(self) -> bool:
        return self._db.execute("SELECT 1 FROM sqlite_master").fetchone() is None

    def _check_format(self) -> None:
        (application,) = self._db.execute("PRAGMA application_id").fetchone()
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if application != _APPLICATION_ID and not self._is_empty():
            raise StoreUnusable(
                "store_unusable", f"{self._path} belongs to another program. Choose another data directory."
            )
        if version > FORMAT_VERSION:
            raise StoreUnusable(
                "store_too_new",
                f"The store in {self._path.parent} has format {version}, which is newer than the format "
                f"{FORMAT_VERSION} that this version reads. "
                "Upgrade conformald, or choose another data directory.",
            )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._explained(error) from error

    def _explained(self, error: sqlite3.Error) -> Exception:
        code = getattr(error, "sqlite_errorcode", 0)
        if code in _NO_ROOM:
            return storage_full()
        if code & 0xFF == sqlite3.SQLITE_BUSY:
            return Unavailable("store_unavailable", "Another process holds the store's lock. Try again.")
        return StoreUnusable(
            "store_unusable",
            f"The catalogue {self._path} cannot be used: {error}. Check its permissions, or restore it.",
        )
