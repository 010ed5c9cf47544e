"""A store on its own, with no worker."""

from contextlib import closing

import numpy as np

from conformald.service.store import Entry, FileReader, FileWriter, Store


def opened(directory):
    return closing(Store(directory, 1 << 30, lambda gone: None))


async def put(store, name, **arrays):
    async with store.staging() as staging:
        draft = FileWriter(staging).draft(b'{"n":1}', b'{"n":1}', {"about": name}, arrays)
        await store.commit("dataset", name, draft, staging)


async def append(store, name, rows, receipt=None):
    """Add rows to a model's one array, as observations do. A name that is new starts with them."""
    entry = store.registry.current(Entry(0, "model", name, 0, {}))
    source = entry and FileReader(store.files, entry)
    cells = np.concatenate([source.arrays()["cells"], rows]) if source else rows
    async with store.staging() as staging:
        draft = FileWriter(staging, source).draft(b'{"n":1}', b'{"n":1}', {}, {"cells": cells}, ["cells"])
        await store.commit("model", name, draft._replace(receipt=receipt), staging)


def arrays_of(store, name, kind="dataset"):
    return FileReader(store.files, store.registry.get(kind, name)).arrays()


def flip_bit(path, at=-1, bit=1):
    path.chmod(0o644)
    with path.open("r+b") as file:
        file.seek(at % path.stat().st_size)
        flipped = file.read(1)[0] ^ bit
        file.seek(-1, 1)
        file.write(bytes([flipped]))
