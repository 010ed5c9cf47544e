"""A catalogue that has lost or garbled writes costs no file, and `repair` brings everything back."""

import asyncio
import re
import shutil
from contextlib import suppress

import numpy as np
import pytest

from conformald.errors import InvalidInput
from conformald.service import Damaged, NotFound, StoreUnusable, Unavailable
from conformald.service.store import Receipt
from conformald.service.store.maintenance import backup, check, repair
from service_tests.service.helpers import stored_files
from service_tests.service.store.helpers import append, arrays_of, flip_bit, opened, put

pytestmark = pytest.mark.anyio

CATALOGUE, LOG = "catalogue.sqlite3", "catalogue.sqlite3-wal"
SHARED = np.arange(40_000.0)  # large enough to be stored once for all who hold it
RECEIPT = Receipt("key", "fingerprint", b"{}")


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    """One store when `older`, as `kill -9` would leave it with every write in the log, and `stopped`."""
    root = tmp_path_factory.mktemp("states")
    with opened(root / "stopped") as store:
        asyncio.run(put(store, "a", cells=SHARED))
        asyncio.run(append(store, "m", SHARED))
        backup(root / "stopped", root / "older")
        asyncio.run(put(store, "b", cells=np.ones(3)))
        asyncio.run(append(store, "m", np.ones(2), RECEIPT))
        shutil.copytree(root / "stopped", root / "killed", ignore=shutil.ignore_patterns("*-shm"))
    return root


def copy_of(state, directory):
    return shutil.copytree(state, directory / "data", ignore=shutil.ignore_patterns("*.reserve"))


def kept(root):
    return {path.name for place in ("files", "set-aside") for path in (root / place).glob("*")}


def assert_whole(root):
    assert not check(root).faults
    with opened(root) as store:
        np.testing.assert_array_equal(arrays_of(store, "a")["cells"], SHARED)
        np.testing.assert_array_equal(arrays_of(store, "b")["cells"], np.ones(3))
        np.testing.assert_array_equal(arrays_of(store, "m", "model")["cells"], [*SHARED, 1, 1])
        assert store.registry.receipt("m", "key") == RECEIPT


def restore_older_catalogue(root, states):
    (root / LOG).unlink()
    shutil.copy(states / "older" / CATALOGUE, root)


@pytest.mark.parametrize(
    "harm",
    [
        lambda root, _: (root / LOG).unlink(),
        lambda root, _: flip_bit(root / LOG, 100),
        lambda root, _: flip_bit(root / LOG, (root / LOG).stat().st_size // 2),
        restore_older_catalogue,
    ],
    ids=["log missing", "log flipped at its start", "log flipped half way", "older catalogue"],
)
def test_lost_writes_are_set_aside_reported_and_repaired(states, tmp_path, caplog, harm):
    root = copy_of(states / "killed", tmp_path)
    files = kept(root)
    harm(root, states)
    with opened(root):
        assert kept(root) == files
    assert "conformald store repair" in caplog.text
    assert "The files hold the model 'm' (version 2), which the catalogue has lost." in check(root).faults
    report = repair(root)
    assert (report.datasets, report.models, report.faults) == (2, 1, [])
    assert_whole(root)


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_bytes(b"x" * 9000)])
def test_a_catalogue_is_rebuilt_from_the_files_alone(states, tmp_path, harm):
    root = copy_of(states / "stopped", tmp_path)
    harm(root / CATALOGUE)
    assert check(root).faults
    assert not repair(root).faults
    assert_whole(root)


async def test_a_flipped_bit_in_a_catalogued_name_costs_no_file_then_or_at_the_next_write(states, tmp_path):
    (shared,) = [file for file, size in stored_files(states / "stopped").items() if size > SHARED.nbytes]
    catalogue = (states / "stopped" / CATALOGUE).read_bytes()
    names = re.finditer(rf"{shared}|[0-9a-f]{{64}}\.entry".encode(), catalogue)
    places = [name.start() + 40 for name in names]
    assert len(places) >= 10
    for at in places:
        root, more = copy_of(states / "stopped", tmp_path / str(at)), []
        flip_bit(root / CATALOGUE, at, ~catalogue[at] & (catalogue[at] + 1))  # upwards, so keys stay in order
        with suppress(StoreUnusable, Damaged), opened(root) as store:
            await store.delete("dataset", "a")
            await append(store, "m", np.zeros(1))
            more.append(0)
        assert shared in kept(root)
        assert not repair(root).faults
        with opened(root) as store:
            np.testing.assert_array_equal(arrays_of(store, "m", "model")["cells"], [*SHARED, 1, 1, *more])


def test_repair_names_what_it_cannot_restore_and_keeps_the_rest(states, tmp_path):
    root = copy_of(states / "stopped", tmp_path)
    with opened(root) as store:
        file = store.registry.get("dataset", "b").parts["array:cells"]
    flip_bit(root / "files" / file)
    files = kept(root)
    assert check(root).faults == [f"The dataset 'b' is damaged: its file {file} does not match its checksum."]
    (fault,) = repair(root).faults
    assert "dataset 'b' cannot be restored" in fault
    assert kept(root) >= files
    with opened(root) as store:
        assert len(arrays_of(store, "m", "model")["cells"]) == len(SHARED) + 2
        with pytest.raises(NotFound):
            arrays_of(store, "b")


async def test_repair_leaves_a_sound_store_alone_and_what_was_deleted_stays_so(states, tmp_path):
    root = copy_of(states / "stopped", tmp_path)
    with opened(root) as store:
        await store.delete("model", "m")
        with pytest.raises(Unavailable, match="Stop it first"):
            repair(root)
    before = (root / CATALOGUE).read_bytes(), kept(root)
    assert repair(root) == (2, 0, [], [])
    assert ((root / CATALOGUE).read_bytes(), kept(root)) == before


def test_a_backup_takes_what_is_only_in_the_log_and_overwrites_nothing(states, tmp_path):
    root = copy_of(states / "killed", tmp_path)
    assert backup(root, tmp_path / "copy") == (2, 1, [], [])
    assert_whole(tmp_path / "copy")
    with pytest.raises(InvalidInput, match="new or empty"):
        backup(root, tmp_path / "copy")
    with pytest.raises(InvalidInput, match="no store"):
        backup(tmp_path / "absent", tmp_path / "other")
