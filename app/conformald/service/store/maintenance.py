"""Checking, repairing and backing up a data directory. None of them removes a file's last copy."""

import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from conformald.errors import InvalidInput
from conformald.service.errors import Unavailable
from conformald.service.store.catalogue import Catalogue
from conformald.service.store.files import disk_errors, fault_of, flush, stored_files
from conformald.service.store.layout import Layout, link_unless_sound
from conformald.service.store.locks import locked
from conformald.service.store.survey import Survey, title


class Report(NamedTuple):
    datasets: int
    models: int
    faults: list[str]  # that remain
    notes: list[str]


def check(root: Path) -> Report:
    """Read every file, beside any running servers."""
    layout = _existing(root)
    with locked(layout.files, exclusive=False):
        survey = Survey(layout)
        faults = list(survey.faults())
    return _report([entry.kind for entry, _ in survey.listed], faults, _about_set_aside(layout))


def repair(root: Path) -> Report:
    """Make a new catalogue that lists each name's newest whole version, and set all else aside."""
    layout = _existing(root)
    layout.create()
    with _alone(layout), disk_errors():
        survey = Survey(layout)
        faults = [
            f"The {title(manifest)} cannot be restored, as a file of it is missing or damaged."
            for manifest in survey.beyond_repair()
        ]
        if survey.catalogue_fault and not survey.best and stored_files(layout.files):
            raise InvalidInput(
                "beyond_repair",
                f"Nothing in {layout.root} can be restored from its files, and nothing was changed. "
                "Files of format 1 do not say what they belong to: restore the catalogue from a backup.",
            )
        notes = [f"Restored the {title(manifest)}." for manifest in survey.unlisted()]
        if any(survey.faults()):
            _rebuild(layout, survey)
    return _report([kind for kind, _ in survey.best], faults, notes + _about_set_aside(layout))


def backup(root: Path, destination: Path) -> Report:
    """Copy the store as it stands at one moment, beside any running servers. The copy appears when whole."""
    layout, destination = _existing(root), destination.resolve()
    if destination.exists() and (not destination.is_dir() or any(destination.iterdir())):
        raise InvalidInput("destination_exists", f"{destination} is in use. Name a new or empty directory.")
    destination.parent.mkdir(parents=True, exist_ok=True)
    copy = Layout(Path(tempfile.mkdtemp(".partial", f".{destination.name}.", destination.parent)))
    try:
        with disk_errors(), locked(layout.files, exclusive=False):
            report = _copy(layout, copy)
        copy.root.rename(destination)
        flush(destination.parent)
    finally:
        shutil.rmtree(copy.root, ignore_errors=True)
    return report


def _copy(layout: Layout, copy: Layout) -> Report:
    copy.create()
    with closing(Catalogue(layout.catalogue, read_only=True)) as catalogue:
        catalogue.copy_to(copy.catalogue)
    with closing(Catalogue(copy.catalogue)) as catalogue, catalogue.transaction(write=False):
        catalogue.check_integrity()
        entries = [entry for entry, _ in catalogue.entries()]
    faults = []
    users = {file: entry for entry in entries for file in entry.parts.values()}
    for file, entry in users.items():
        if (layout.files / file).exists():
            flush(Path(shutil.copy2(layout.files / file, copy.files / file)))
        if fault := fault_of(copy.files / file):
            faults.append(f"The {title(entry)} is damaged, in the backup too: its file {file} {fault}.")
    flush(copy.files)
    flush(copy.root)
    return _report([entry.kind for entry in entries], faults, [])


def _rebuild(layout: Layout, survey: Survey) -> None:
    """Each step leaves every file in one of the places where another repair looks."""
    fresh = layout.scratch / "catalogue.sqlite3"
    for leftover in layout.scratch.glob(f"{fresh.name}*"):
        leftover.unlink()
    used: set[str] = set()
    with closing(Catalogue(fresh)) as catalogue, catalogue.transaction(write=True):
        catalogue.upgrade(0)
        for name, version, receipt in survey.receipts:
            if (model := survey.best.get(("model", name))) and version <= model.version:
                catalogue.add_receipt(name, version, receipt)
        for manifest in survey.best.values():
            for file in manifest.parts.values():
                link_unless_sound(layout.aside / file, layout.files / file)
            own = manifest.write(layout.files)
            sizes = {file: (layout.files / file).stat().st_size for file in (own, *manifest.parts.values())}
            catalogue.put(manifest, own, sizes, None)
            used.update(sizes)
        flush(layout.files)
    layout.aside.mkdir(exist_ok=True)
    old = Path(tempfile.mkdtemp(prefix=time.strftime("catalogue-%Y%m%d-%H%M%S-"), dir=layout.aside))
    for path in sorted(layout.root.glob(f"{fresh.name}*"), reverse=True):  # its log goes first
        path.rename(old / path.name)
    fresh.rename(layout.catalogue)
    flush(layout.root)
    for file in used:
        (layout.aside / file).unlink(missing_ok=True)
    layout.set_aside(stored_files(layout.files) - used)


def _existing(root: Path) -> Layout:
    layout = Layout(root)
    if not layout.files.is_dir():
        raise InvalidInput("no_store", f"There is no store in {layout.root}. Name one with --data-dir.")
    return layout


@contextmanager
def _alone(layout: Layout) -> Iterator[None]:
    with ExitStack() as locks:
        try:
            for directory in (layout.locks, layout.files):
                locks.enter_context(locked(directory, exclusive=True, patience=0))
        except Unavailable:
            raise Unavailable(
                "store_in_use", f"A server, a check or a backup is using {layout.root}. Stop it first."
            ) from None
        yield


def _about_set_aside(layout: Layout) -> list[str]:
    if not (files := stored_files(layout.aside)):
        return []
    size = sum((layout.aside / file).stat().st_size for file in files)
    return [
        f"{layout.aside} holds {len(files):,} files of {size:,} bytes. Delete it once nothing is missing."
    ]


def _report(kinds: Sequence[str], faults: list[str], notes: list[str]) -> Report:
    return Report(kinds.count("dataset"), kinds.count("model"), faults, notes)
