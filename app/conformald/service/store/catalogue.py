"""Which datasets and models exist, and which files they are made of.

Every method runs inside a transaction. None that a write needs takes longer as the entries grow in number.
"""

import json
from contextlib import suppress

from conformald.service.store.database import Database
from conformald.service.store.entries import MANIFEST, Entry, Kind, Parts, Receipt
from conformald.service.store.manifests import Manifest

Listed = tuple[Entry, bytes]  # with its summary

_CHANGES_KEPT = 1_000
_RECEIPTS_KEPT = 100_000  # versions of one model


class Catalogue(Database):
    def entries(self) -> list[Listed]:
        return [self._listed(row) for row in self._db.execute("SELECT * FROM entries").fetchall()]

    def find(self, kind: Kind, name: str) -> Listed | None:
        row = self._db.execute("SELECT * FROM entries WHERE kind = ? AND name = ?", (kind, name)).fetchone()
        return self._listed(row) if row else None

    def latest_change(self) -> tuple[int, int]:
        """Its number, and the size of all files in use. One that several entries share counts once."""
        number, size = self._db.execute(
            "SELECT number, bytes FROM changes ORDER BY 1 DESC LIMIT 1"
        ).fetchone()
        return number, size

    def changed_since(self, number: int) -> set[tuple[Kind, str]] | None:
        """The names written after that change, or None if it is too long ago to say."""
        rows = self._db.execute(
            "SELECT number, kind, name FROM changes WHERE number >= ?", (number,)
        ).fetchall()
        return {(kind, name) for _, kind, name in rows[1:]} if rows and rows[0][0] == number else None

    def own_bytes(self, entry: Entry) -> int:
        """The size of the files that only this entry uses."""
        shared = "SELECT 1 FROM uses WHERE uses.file = parts.file AND NOT (kind = ? AND name = ?)"
        own = f"SELECT DISTINCT file, size FROM parts WHERE revision = ? AND NOT EXISTS ({shared})"
        return sum(size for _, size in self._db.execute(own, (entry.revision, entry.kind, entry.name)))

    def is_used(self, file: str) -> bool:
        return self._db.execute("SELECT 1 FROM uses WHERE file = ?", (file,)).fetchone() is not None

    def complete_uses(self) -> None:
        """A file is removed once `uses` lacks it, so that table must hold all that `parts` does."""
        self._db.execute(
            "INSERT OR IGNORE INTO uses SELECT file, kind, name FROM parts JOIN entries USING (revision)"
        )

    def put(self, manifest: Manifest, file: str, sizes: dict[str, int], previous: Entry | None) -> Entry:
        """List the entry that the manifest in `file` describes, in place of `previous`."""
        kind, name, version = manifest.kind, manifest.name, manifest.version
        parts = manifest.parts | {MANIFEST: file}
        self._record(kind, name, self._retire(previous) if previous else {}, sizes)
        revision = self._db.execute(
            "INSERT INTO entries (kind, name, version, summary) VALUES (?, ?, ?, ?)",
            (kind, name, version, manifest.summary),
        ).lastrowid
        assert revision is not None
        self._add_parts(revision, parts, sizes)
        if manifest.receipt:
            self.add_receipt(name, version, manifest.receipt)
        return Entry(revision, kind, name, version, parts)

    def add_manifest(self, entry: Entry, file: str, size: int) -> None:
        """For an entry of format 1."""
        self._add_parts(entry.revision, {MANIFEST: file}, {file: size})
        self._record(entry.kind, entry.name, {}, {file: size})

    def delete(self, entry: Entry) -> None:
        self._record(entry.kind, entry.name, self._retire(entry), {})
        if entry.kind == "model":
            self._db.execute("DELETE FROM receipts WHERE name = ?", (entry.name,))

    def retired(self) -> dict[int, Parts]:
        """By revision. A damaged row names no file, so that its files are set aside rather than removed."""
        found: dict[int, Parts] = {}
        for revision, parts in self._db.execute("SELECT revision, parts FROM retired").fetchall():
            found[revision] = {}
            with suppress(ValueError):
                found[revision] = json.loads(parts)
        return found

    def drop_retired(self, revision: int) -> None:
        self._db.execute("DELETE FROM retired WHERE revision = ?", (revision,))

    def receipt(self, name: str, key: str) -> Receipt | None:
        query = "SELECT key, fingerprint, answer FROM receipts WHERE name = ? AND key = ?"
        row = self._db.execute(query, (name, key)).fetchone()
        return Receipt(*row) if row else None

    def receipts(self) -> list[tuple[str, int, Receipt]]:
        """Each with its model's name and the version that it made."""
        rows = self._db.execute("SELECT * FROM receipts")
        return [(name, version, Receipt(*receipt)) for name, version, *receipt in rows]

    def add_receipt(self, name: str, version: int, receipt: Receipt) -> None:
        self._db.execute("INSERT OR REPLACE INTO receipts VALUES (?, ?, ?, ?, ?)", (name, version, *receipt))
        self._db.execute(
            "DELETE FROM receipts WHERE name = ? AND version <= ?", (name, version - _RECEIPTS_KEPT)
        )

    def _listed(self, row: tuple[int, Kind, str, int, bytes]) -> Listed:
        revision, kind, name, version, summary = row
        parts = dict(self._db.execute("SELECT part, file FROM parts WHERE revision = ?", (revision,)))
        return Entry(revision, kind, name, version, parts), summary

    def _add_parts(self, revision: int, parts: Parts, sizes: dict[str, int]) -> None:
        self._db.executemany(
            "INSERT INTO parts VALUES (?, ?, ?, ?)",
            [(revision, part, file, sizes[file]) for part, file in parts.items()],
        )

    def _retire(self, entry: Entry) -> dict[str, int]:
        """Returns the sizes of its files."""
        sizes = dict(self._db.execute("SELECT file, size FROM parts WHERE revision = ?", (entry.revision,)))
        self._db.execute("DELETE FROM entries WHERE revision = ?", (entry.revision,))
        self._db.execute("INSERT INTO retired VALUES (?, ?)", (entry.revision, json.dumps(entry.parts)))
        return sizes

    def _record(self, kind: Kind, name: str, before: dict[str, int], after: dict[str, int]) -> None:
        """That a name has gone from one set of files to another."""
        number, total = self.latest_change()
        for file in before.keys() - after.keys():
            self._db.execute("DELETE FROM uses WHERE file = ? AND kind = ? AND name = ?", (file, kind, name))
            total -= 0 if self.is_used(file) else before[file]
        for file in after.keys() - before.keys():
            total += 0 if self.is_used(file) else after[file]
            self._db.execute("INSERT OR IGNORE INTO uses VALUES (?, ?, ?)", (file, kind, name))
        self._db.execute("INSERT INTO changes VALUES (?, ?, ?, ?)", (number + 1, kind, name, total))
        self._db.execute("DELETE FROM changes WHERE number <= ?", (number - _CHANGES_KEPT,))
