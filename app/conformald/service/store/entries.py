"""What the catalogue lists."""

from typing import Literal, NamedTuple

from conformald.service.errors import Damaged

Kind = Literal["dataset", "model"]


class Draft(NamedTuple):
    """A dataset or model whose files are written but not yet in the catalogue.

    Its summary and description hold neither name nor version. Those are settled when it is committed,
    so a long fit holds no lock.
    """

    summary: bytes
    parts: dict[str, str]  # `description`, `meta` and `array:<name>`, each to its file


class Entry(NamedTuple):
    """One version of a dataset or model. No two entries of a store ever share a `revision`."""

    revision: int
    kind: Kind
    name: str
    version: int
    parts: dict[str, str]

    def labelled(self, document: bytes) -> bytes:
        """Put the name and version into a JSON object, without reading it. Names need no escaping."""
        version = f'"version":{self.version},' if self.kind == "model" else ""
        return f'{{"name":"{self.name}",{version}'.encode() + document[1:]

    def damaged(self, file: str, fault: str) -> Damaged:
        return damaged(self.kind, self.name, file, fault)


def damaged(kind: Kind, name: str, file: str, fault: str) -> Damaged:
    return Damaged(
        "damaged",
        f"The {kind} {name!r} is damaged: its file {file} {fault}. "
        f"Restore that file from a backup, or register the {kind} again.",
    )
