"""Each entry's own record of what the catalogue says about it, from which a catalogue can be rebuilt."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from conformald.service.store.entries import MANIFEST, Entry, Kind, Parts, Receipt
from conformald.service.store.files import fault_of, flush

_SUFFIX = ".entry"


class Manifest(BaseModel, frozen=True):
    kind: Kind
    name: str
    version: int
    written: int  # nanoseconds since 1970; versions start again when a name is deleted
    summary: bytes
    parts: Parts
    receipt: Receipt | None = None

    @classmethod
    def of(cls, entry: Entry, summary: bytes, written: int) -> "Manifest":
        """For an entry that has none. Raises `ValueError` if the catalogue's record makes no sense."""
        return cls(
            kind=entry.kind,
            name=entry.name,
            version=entry.version,
            written=written,
            summary=summary,
            parts=_described(entry),
        )

    def describes(self, entry: Entry, summary: bytes) -> bool:
        own = (self.kind, self.name, self.version, self.summary, self.parts)
        return own == (entry.kind, entry.name, entry.version, summary, _described(entry))

    def write(self, directory: Path) -> str:
        """Returns the file's name, once its bytes are on the disk."""
        text = self.model_dump_json().encode()
        path = directory / (hashlib.sha256(text).hexdigest() + _SUFFIX)
        path.unlink(missing_ok=True)
        path.write_bytes(text)
        path.chmod(0o444)
        flush(path)
        return path.name


def _described(entry: Entry) -> Parts:
    return {part: file for part, file in entry.parts.items() if part != MANIFEST}


def read_manifests(directory: Path, files: Iterable[str]) -> dict[str, Manifest]:
    """The sound manifests among `files`."""
    found = {}
    for file in files:
        if file.endswith(_SUFFIX) and not fault_of(directory / file):
            with suppress(ValueError):
                found[file] = Manifest.model_validate_json((directory / file).read_bytes())
    return found
