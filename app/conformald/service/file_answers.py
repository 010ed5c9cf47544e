"""Predicting a file. The answer waits on disk until it is whole, so that no part can be taken for it."""

import asyncio
import pickle
from collections.abc import AsyncIterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from conformald.schemas.columns import FileSummary
from conformald.service.asking import Asking, is_small
from conformald.service.jobs import Job
from conformald.service.spreading import map_in_order
from conformald.service.store import Entry, disk_errors
from conformald.service.tasks import files
from conformald.service.tasks.files import Cut, FileQuestion, Written

__all__ = ["FileQuestion", "answer_file"]


async def answer_file(
    service: Asking, name: str, path: Path, question: FileQuestion
) -> tuple[BinaryIO, FileSummary]:
    """All rows are answered by one version. The answer has no name on disk, and is gone once it is closed."""
    store, pool = service.store, service.pool
    with store.pinned("model", name) as model, pool.admitted(prediction=False) as deadline:
        async with store.staging() as staging:
            opener = Job(partial(files.open_file, question=question), path, model, staging, is_small(path))
            outcome = await pool.run(opener, deadline)
            if isinstance(outcome, Cut):
                with store.spool() as answered:
                    await _spread(service, model, question, staging / files.CHUNKS, answered, deadline)
                    write = partial(files.write_file, question=question, cut=outcome)
                    outcome = await pool.run(Job[Written](write, answered, model, staging, False), deadline)
            service.counters.record(outcome.tally)
            return (staging / files.ANSWER).open("rb"), outcome.summary


async def _spread(
    service: Asking, model: Entry, question: FileQuestion, chunks: Path, answered: Path, deadline: float
) -> None:
    with disk_errors(), chunks.open("rb") as source, answered.open("wb") as sink:

        async def read() -> AsyncIterator[bytes]:
            stored = files.stored_chunks(source)
            while chunk := await asyncio.to_thread(next, stored, b""):
                yield chunk

        async def answer(chunk: bytes) -> bytes:
            task = partial(files.answer_chunk, question=question, chunk=chunk)
            return await service.pool.run(Job[bytes](task, source=model, brief=False), deadline)

        async def keep(done: bytes) -> None:
            await asyncio.to_thread(pickle.dump, done, sink)
            files.enforce_size(service.limits, sink.tell())

        await map_in_order(answer, read(), keep, service.pool)
    await asyncio.to_thread(chunks.unlink)
