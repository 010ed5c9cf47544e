"""What the catalogue lists."""

from itertools import count, takewhile
from typing import Literal, NamedTuple

from conformald.service.errors import Damaged

Kind = Literal["dataset", "model"]
# Each part's file. The parts are `description`, `meta`, `array:<name>` and, once committed, `manifest`.
# One that lies in several pieces goes on in `<part>+1`, `<part>+2` and so on.
Parts = dict[str, str]

ARRAY = "array:"
MANIFEST = "manifest"


class Receipt(NamedTuple):
    """What a request with an idempotency key was answered."""

    key: str
    fingerprint: str  # of the request's body
    answer: bytes


class Draft(NamedTuple):
    """A dataset or model whose files are written but not yet in the catalogue.

    Its summary and description hold neither name nor version. Those are settled when it is committed,
    so a long fit holds no lock.
    """

    summary: bytes
    parts: Parts
    receipt: Receipt | None = None
    version: int | None = None  # if not the name's next


class Entry(NamedTuple):
    """One version of a dataset or model. No two entries of a store ever share a `revision`."""

    revision: int
    kind: Kind
    name: str
    version: int
    parts: Parts

    def labelled(self, document: bytes) -> bytes:
        """Put the name and version into a JSON object, without reading it. Names need no escaping."""
        version = f'"version":{self.version},' if self.kind == "model" else ""
        return f'{{"name":"{self.name}",{version}'.encode() + document[1:]

    def array_names(self) -> list[str]:
        return [part.removeprefix(ARRAY) for part in self.parts if part.startswith(ARRAY) and "+" not in part]

    def files(self, part: str) -> list[str]:
        """A part's pieces, in order."""
        names = (piece_name(part, number) for number in count())
        return [self.parts[name] for name in takewhile(self.parts.__contains__, names)]

    def damaged(self, file: str, fault: str) -> Damaged:
        return damaged(self.kind, self.name, file, fault)


def piece_name(part: str, number: int) -> str:
    return f"{part}+{number}" if number else part


def damaged(kind: Kind, name: str, file: str, fault: str) -> Damaged:
    return Damaged(
        "damaged",
        f"The {kind} {name!r} is damaged: its file {file} {fault}. Restore that file from a backup, "
        f"register the {kind} again, or see what `conformald store check` finds.",
    )
