"""What lies where in a data directory."""

import os
import shutil
from collections.abc import Collection
from pathlib import Path

from conformald.service.store.files import FILE_NAME, fault_of, flush
from conformald.service.store.manifests import read_manifests


class Layout:
    def __init__(self, root: Path) -> None:
        self.root = root = root.resolve()
        self.catalogue = root / "catalogue.sqlite3"
        self.reserve = root / "catalogue.reserve"
        self.files = root / "files"
        self.aside = root / "set-aside"
        self.locks = root / "locks"
        self.scratch = root / "scratch"

    def create(self) -> None:
        self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
        for directory in (self.files, self.locks, self.scratch):
            directory.mkdir(exist_ok=True)
        flush(self.root)

    def set_aside(self, files: Collection[str]) -> None:
        """Move files out of use. A manifest takes along links to the files that it shares with others."""
        self.aside.mkdir(exist_ok=True)
        manifests = read_manifests(self.files, files).values()
        for file in {*files, *(file for manifest in manifests for file in manifest.parts.values())}:
            link_unless_sound(self.files / file, self.aside / file)
        flush(self.aside)
        for file in files:
            (self.files / file).unlink(missing_ok=True)


def link_unless_sound(source: Path, target: Path) -> None:
    """Give `target` the content of `source`, unless it has the right content already."""
    if not (FILE_NAME.fullmatch(source.name) and source.exists() and fault_of(target)):
        return
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:  # a file system without links
        shutil.copy2(source, target)
        flush(target)
