"""What a write costs as the store and its models grow, counted rather than timed."""

import math
import os
import sqlite3
from collections import Counter

import numpy as np
import pytest

from service_tests.service.helpers import stored_files
from service_tests.service.store.helpers import append, arrays_of, opened, put

pytestmark = pytest.mark.anyio


@pytest.fixture
def work(monkeypatch):
    """Counts the steps of SQLite's machine, and looks at the stored files. Nothing waits for the disk."""
    counts, connect = Counter(), sqlite3.connect

    def counted(call):
        def count(path, **options):
            counts[call.__name__] += "/files" in str(path)
            return call(path, **options)

        return count

    def counted_connection(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_progress_handler(lambda: counts.update(["steps"]), 1)
        return connection

    monkeypatch.setattr(sqlite3, "connect", counted_connection)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    for call in (os.stat, os.scandir, os.listdir):
        monkeypatch.setattr(os, call.__name__, counted(call))
    return counts


async def test_a_write_takes_the_same_work_beside_ten_times_the_entries(work, tmp_path):
    costs = []
    with opened(tmp_path) as store, opened(tmp_path) as other:
        for count in (15, 150):
            for number in range(store.registry.count("dataset"), count):
                await put(store, f"d{number}", cells=np.ones(3))
            other.registry.refresh()
            work.clear()
            for _ in ("create", "replace"):
                await append(store, "m", np.ones(3))
                other.registry.get("model", "m")
            await store.delete("model", "m")
            costs.append(work.copy())
    few, many = costs
    assert many["steps"] <= 1.1 * few["steps"]
    assert many["stat"] == few["stat"] > 0
    assert not many["scandir"] + many["listdir"]


async def test_appending_writes_in_proportion_to_the_new_rows_and_keeps_few_pieces(work, tmp_path):
    cells = np.random.default_rng(0).normal(size=(5_000 + 64 * 25, 20))
    written = 0
    with opened(tmp_path) as store:
        await append(store, "m", cells[:5_000])
        for rows in np.split(cells[5_000:], 64):
            before = stored_files(tmp_path)
            await append(store, "m", rows)
            written += sum(size for file, size in stored_files(tmp_path).items() if file not in before)
            assert len(store.registry.get("model", "m").files("array:cells")) <= 8
        np.testing.assert_array_equal(arrays_of(store, "m", "model")["cells"], cells)
    assert written < math.log2(64) * cells[5_000:].nbytes
    assert sum(stored_files(tmp_path).values()) < 1.01 * cells.nbytes
