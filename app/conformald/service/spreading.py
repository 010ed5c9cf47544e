"""Spreading a batch over the workers."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

from conformald.modeling import ModelLimits
from conformald.service.jobs import Job
from conformald.service.pool import Pool
from conformald.service.tasks.batches import Opening, predict_chunk
from conformald.service.tasks.results import Answered

T = TypeVar("T")


async def run_batch(pool: Pool, opener: Job[Opening], deadline: float, limits: ModelLimits) -> bytes:
    opening = await pool.run(opener, deadline)
    path_values = sum(part.tally.path_values for part in opening.answered)

    async def answer(chunk: bytes) -> Answered:
        nonlocal path_values
        job = Job[Answered](partial(predict_chunk, chunk=chunk), source=opener.source, brief=opening.brief)
        part = await pool.run(job, deadline)
        path_values += part.tally.path_values
        limits.enforce_path(path_values)  # a worker sees only its own chunk
        return part

    parts = opening.answered + await _map_in_window(answer, opening.chunks, pool)
    for part in parts:
        pool.metrics.record(part.tally)
    return b"".join((opening.head, b",".join(part.json for part in parts), b"]}"))


async def _map_in_window(
    answer: Callable[[bytes], Awaitable[T]], chunks: Sequence[bytes], pool: Pool
) -> list[T]:
    """Queue one chunk more than can run, so that no worker idles and other requests get turns between.

    Of several errors, the earliest chunk's is raised, whichever came first in time.
    """
    started: list[asyncio.Future[T]] = []
    running: set[asyncio.Future[T]] = set()
    try:
        for chunk in chunks:
            if len(running) > pool.width:
                ended, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
                if any(task.exception() for task in ended):
                    break
            started.append(asyncio.ensure_future(answer(chunk)))
            running.add(started[-1])
        return [await task for task in started]
    finally:
        for task in started:
            task.cancel()
        await asyncio.gather(*started, return_exceptions=True)
