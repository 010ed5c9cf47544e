"""The catalogue's SQLite file: its tables, its transactions and its errors."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from conformald.service.errors import StoreUnusable
from conformald.service.store.files import disk_errors, storage_full
from conformald.service.store.locks import LOCK_SECONDS, held_elsewhere, locked

# The statements that lead to each format from the one before.
_FORMATS = (
    (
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
    ),
    (
        # By name and not by revision, so that a new version touches only the rows of the files that differ.
        """CREATE TABLE uses (
            file TEXT NOT NULL,
            kind TEXT NOT NULL,
            name TEXT NOT NULL,
            PRIMARY KEY (file, kind, name)
        ) WITHOUT ROWID""",
        # Replaced or deleted entries, until their files are removed.
        "CREATE TABLE retired (revision INTEGER PRIMARY KEY, parts TEXT NOT NULL)",
        # The latest writes, each with the size of all files in use after it.
        "CREATE TABLE changes (number INTEGER PRIMARY KEY, kind TEXT, name TEXT, bytes INTEGER NOT NULL)",
        """CREATE TABLE receipts (
            name TEXT NOT NULL,
            version INTEGER NOT NULL,
            key TEXT NOT NULL,
            fingerprint TEXT NOT NULL,
            answer BLOB NOT NULL,
            UNIQUE (name, version),
            UNIQUE (name, key)
        )""",
        """INSERT INTO changes (bytes)
            SELECT coalesce(sum(size), 0) FROM (SELECT DISTINCT file, size FROM parts)""",
    ),
)
FORMAT_VERSION = len(_FORMATS)

_APPLICATION_ID = int.from_bytes(b"cnfd")
# SQLite says FULL for ENOSPC only: a quota or a size limit is a failed write.
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)


def unusable(path: Path, fault: str) -> StoreUnusable:
    return StoreUnusable(
        "store_unusable",
        f"The catalogue {path} cannot be used: {fault}. Check its permissions, or stop the servers and "
        f"rebuild it with `conformald store repair --data-dir {path.parent}`.",
    )


class Database:
    """One connection, for one thread at a time. In write-ahead mode, readers never wait for a writer."""

    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        self._path = path
        with self._errors():
            self._db = sqlite3.connect(
                f"{path.as_uri()}?mode={'ro' if read_only else 'rwc'}",
                uri=True,
                timeout=LOCK_SECONDS,
                isolation_level=None,
                check_same_thread=False,
            )

    def close(self) -> None:
        self._db.close()

    def stamp(self) -> int:
        """A number that changes whenever another connection commits. Costs a few microseconds."""
        try:
            return int(self._db.execute("PRAGMA data_version").fetchone()[0])
        except sqlite3.Error as error:
            raise self._explained(error) from error

    @contextmanager
    def transaction(self, *, write: bool, durable: bool = True) -> Iterator[int]:
        """Gives the store's format, or 0 for a file with no tables. One connection at a time may write."""
        with self._errors(), ExitStack() as stack:
            if write:
                stack.enter_context(self.sole_writer())
                self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self._db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            with self._db:
                yield self._format()

    @contextmanager
    def sole_writer(self) -> Iterator[None]:
        """Covers a commit's checkpoint too, which SQLite's own lock does not.

        Before 3.51.3, a checkpoint that starts while another connection resets the log can lose a
        transaction: https://sqlite.org/wal.html#walresetbug.
        """
        with disk_errors(), locked(self._path.parent, exclusive=True):
            yield

    def prepare_to_write(self) -> None:
        with self._errors():
            self._use_write_ahead_log()
            self._db.execute("PRAGMA foreign_keys = ON")
            # A short log that is reused, so that a steady stream of writes takes no more of the disk.
            self._db.execute("PRAGMA wal_autocheckpoint = 256")

    def upgrade(self, found: int) -> None:
        """Within a transaction that found that format."""
        for statements in _FORMATS[found:]:
            for statement in statements:
                self._db.execute(statement)
        self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def check_integrity(self) -> None:
        (verdict,) = self._db.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise unusable(self._path, " ".join(verdict.split()))

    def empty_log(self) -> bool:
        """Move the write-ahead log into the file itself. False if a reader is in the way."""
        with self._errors(), self.sole_writer():
            self._db.execute("PRAGMA busy_timeout = 0")
            try:
                return not self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
            finally:
                self._db.execute(f"PRAGMA busy_timeout = {1000 * LOCK_SECONDS}")

    def copy_to(self, path: Path) -> None:
        """As it stands at one moment, in one file that needs no log."""
        with self._errors(), closing(sqlite3.connect(path)) as copy:
            self._db.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")

    def _use_write_ahead_log(self) -> None:
        # Switching ignores the busy timeout, and two servers may start on a new directory together.
        give_up = time.monotonic() + LOCK_SECONDS
        while True:
            try:
                self._db.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                    raise
            time.sleep(0.01)

    def _format(self) -> int:
        (application,) = self._db.execute("PRAGMA application_id").fetchone()
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if application != _APPLICATION_ID and self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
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
        return int(version)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:  # SQLite's message may quote damaged text
            raise self._explained(error) from error

    def _explained(self, error: Exception) -> Exception:
        code = getattr(error, "sqlite_errorcode", 0)
        if code in _NO_ROOM:
            return storage_full()
        if code & 0xFF == sqlite3.SQLITE_BUSY:
            return held_elsewhere()
        return unusable(self._path, str(error))
