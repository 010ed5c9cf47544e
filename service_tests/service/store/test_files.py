"""Opening a data directory, and writing to one on a disk that is really full. No worker is needed."""

import asyncio
import os
import resource
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager, suppress

import numpy as np
import psutil
import pytest

from conformald.service import Service, ServiceSettings, StorageFull, StoreUnusable, Unavailable
from conformald.service.store import FileWriter
from conformald.service.store.catalogue import Catalogue
from conformald.service.store.locks import locked
from service_tests.service.helpers import stored_files
from service_tests.service.store.helpers import arrays_of, opened, put

pytestmark = pytest.mark.anyio


def run_sql(directory, statement):
    with closing(sqlite3.connect(directory / "catalogue.sqlite3", isolation_level=None)) as catalogue:
        catalogue.execute(statement)


def fill(disk):
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        for _ in range(4096):
            file.write(bytes(4096))


@contextmanager
def no_descriptor_left():
    allowed = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, allowed[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, allowed)


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", tmp_path]
    if os.geteuid() != 0 or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small file system")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


async def test_arrays_come_back_equal_and_read_only(tmp_path):
    arrays = {
        "mapped": np.arange(60_000.0).reshape(300, 200).T,
        "empty": np.empty((5, 0)),
        "mask": np.array([True, False]),
        "strided": np.array([1.0, 0.0, np.nan, 0.0])[::2],
    }
    with opened(tmp_path) as store:
        await put(store, "a", **arrays)
    with opened(tmp_path) as store:
        for name, array in arrays_of(store, "a").items():
            np.testing.assert_array_equal(array, arrays.pop(name), strict=True)
            assert array.flags.c_contiguous
            assert not array.flags.writeable
    assert not arrays


async def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    with opened(tmp_path) as store:
        await put(store, "a", cells=np.ones(3))
        run_sql(tmp_path, "PRAGMA user_version = 3")
        with pytest.raises(StoreUnusable, match="format 3"):
            store.registry.get("dataset", "a")
    before = (tmp_path / "catalogue.sqlite3").read_bytes(), stored_files(tmp_path)
    with pytest.raises(StoreUnusable, match=r"format 3, which is newer.*Upgrade conformald"):
        async with Service(ServiceSettings(data_dir=tmp_path)):
            pass
    assert ((tmp_path / "catalogue.sqlite3").read_bytes(), stored_files(tmp_path)) == before


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda path: path.write_bytes(b"not a database" * 100), "not a database"),
        (lambda path: path.write_bytes(b""), "missing or empty"),
        (lambda path: path.unlink(), "missing or empty"),
        (lambda path: run_sql(path.parent, "PRAGMA application_id = 7"), "another program"),
    ],
)
async def test_a_lost_catalogue_is_refused_and_costs_no_file(tmp_path, harm, cause):
    with opened(tmp_path) as store:
        await put(store, "a", cells=np.ones(3))
    files = stored_files(tmp_path)
    harm(tmp_path / "catalogue.sqlite3")
    with pytest.raises(StoreUnusable, match=cause):
        opened(tmp_path)
    assert stored_files(tmp_path) == files


def test_a_file_is_no_data_directory(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreUnusable, match="data directory cannot be used"):
        opened(tmp_path / "file")


def test_opening_sets_unknown_files_aside_and_touches_nothing_else(tmp_path, caplog):
    with opened(tmp_path) as running, running.spool() as upload:
        upload.touch()
        unlisted, foreign = tmp_path / "files" / f"{'0' * 64}.npy", tmp_path / "files" / "notes.txt"
        unlisted.touch()
        foreign.touch()
        with opened(tmp_path):
            assert (upload.exists(), unlisted.exists(), foreign.exists()) == (True, False, True)
    assert (tmp_path / "set-aside" / unlisted.name).exists()
    assert "set aside" in caplog.text


async def test_without_a_directory_a_temporary_one_is_used_and_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with opened(None) as store, opened(None):
        await put(store, "a", cells=np.ones(3))
        assert store.files.is_relative_to(tmp_path.resolve())
    assert not list(tmp_path.iterdir())


async def test_a_full_disk_fails_writes_and_still_allows_reading_restarting_and_deleting(small_disk):
    kept = np.arange(100_000.0)
    with opened(small_disk / "store") as store:
        await put(store, "kept", cells=kept)
        await put(store, "spare", cells=-kept)
        with pytest.raises(StorageFull):
            await put(store, "kept", cells=np.ones(1_000_000))
        async with store.staging() as staging:
            draft = FileWriter(staging).draft(b'{"n":1}' + bytes(200_000), b'{"n":2}', {}, {})
            fill(small_disk)
            with pytest.raises(StorageFull):  # now it is the catalogue that finds no room
                await store.commit("dataset", "kept", draft, staging)
        fill(small_disk)
        await store.delete("dataset", "spare")
    fill(small_disk)
    with opened(small_disk / "store") as store:
        np.testing.assert_array_equal(arrays_of(store, "kept")["cells"], kept)
        fill(small_disk)
        await store.delete("dataset", "kept")
        (small_disk / "filler").unlink()
        await put(store, "new", cells=kept)
        assert len(store.registry.summaries("dataset")) == 1


async def test_running_out_of_descriptors_is_not_damage(tmp_path):
    with opened(tmp_path) as store:
        await put(store, "a", cells=np.ones(3))
        async with store.staging() as staging:
            draft = FileWriter(staging).draft(b'{"n":1}', b'{"n":1}', {}, {"cells": np.zeros(3)})
            with no_descriptor_left():
                with pytest.raises(Unavailable, match="limit on open files"):
                    arrays_of(store, "a")
                with pytest.raises(Unavailable, match="limit on open files"):
                    await store.commit("dataset", "a", draft, staging)
        assert arrays_of(store, "a")["cells"].tolist() == [1, 1, 1]


async def test_a_mapped_array_holds_no_descriptor(tmp_path):
    with opened(tmp_path) as store:
        await put(store, "a", cells=np.arange(50_000.0))
        before = psutil.Process().num_fds()
        held = [arrays_of(store, "a")["cells"] for _ in range(50)]
        assert psutil.Process().num_fds() < before + 10
    assert {array[-1] for array in held} == {49_999}


@pytest.mark.parametrize("change", ["commit", "checkpoint"])
async def test_commits_and_checkpoints_wait_for_one_lock(tmp_path, change):
    """SQLite's WAL-reset bug needs one connection to commit while another starts a checkpoint."""
    log = tmp_path / "catalogue.sqlite3-wal"
    with opened(tmp_path) as store, closing(Catalogue(tmp_path / "catalogue.sqlite3")) as other:
        await put(store, "a", cells=np.ones(3))
        before = log.read_bytes()
        with locked(tmp_path, exclusive=True):
            work = put(store, "b") if change == "commit" else asyncio.to_thread(other.empty_log)
            done, waiting = await asyncio.wait([asyncio.create_task(work)], timeout=0.2)
            assert not done
            assert log.read_bytes() == before
        await asyncio.gather(*waiting)
        assert log.read_bytes() != before
