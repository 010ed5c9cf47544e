"""Spreading a batch over the workers."""

import asyncio
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable
from functools import partial
from typing import TypeVar

from conformald.modeling import ModelLimits
from conformald.service.jobs import Job
from conformald.service.pool import Pool
from conformald.service.tasks.batches import Opening, Part, predict_chunk

T = TypeVar("T")

_MOST_AHEAD = 8  # chunks for each worker that may be done while an earlier one is not


async def run_batch(pool: Pool, opener: Job[Opening[T]], deadline: float, limits: ModelLimits) -> T:
    opening = await pool.run(opener, deadline)
    parts = opening.answered
    path_values = sum(part.tally.path_values for part in parts)

    async def answer(chunk: bytes) -> Part:
        nonlocal path_values
        job = Job[Part](partial(predict_chunk, chunk=chunk), source=opener.source, brief=False)
        part = await pool.run(job, deadline)
        path_values += part.tally.path_values
        limits.enforce_path(path_values)  # a worker sees only its own chunk
        return part

    async def keep(part: Part) -> None:
        parts.append(part)

    if opening.chunks:
        await map_in_order(answer, _each(opening.chunks), keep, pool)
    for part in parts:
        pool.metrics.record(part.tally)
    return opening.layout.whole([part.fragments for part in parts])


async def map_in_order(
    answer: Callable[[bytes], Awaitable[T]],
    chunks: AsyncIterable[bytes],
    keep: Callable[[T], Awaitable[None]],
    pool: Pool,
) -> None:
    """Queue one chunk more than can run, so that no worker idles and other requests get turns between.

    Of several errors, the earliest chunk's is raised, whichever came first in time.
    """
    started: deque[asyncio.Future[T]] = deque()
    running: set[asyncio.Future[T]] = set()
    try:
        async for chunk in chunks:
            if len(running) > pool.width:
                ended, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
                if any(task.exception() for task in ended):
                    break
            while started and (started[0].done() or len(started) > _MOST_AHEAD * (pool.width + 1)):
                await keep(await started.popleft())
            started.append(asyncio.ensure_future(answer(chunk)))
            running.add(started[-1])
        while started:
            await keep(await started.popleft())
    finally:
        for task in started:
            task.cancel()
        await asyncio.gather(*started, return_exceptions=True)


async def _each(chunks: Iterable[bytes]) -> AsyncIterator[bytes]:
    for chunk in chunks:
        yield chunk
