"""Spreading a batch over the workers."""

import asyncio
from collections.abc import Sequence

from conformald.service.jobs import Job
from conformald.service.pool import Pool
from conformald.service.tasks.questions import Opening, predict_chunk
from conformald.service.tasks.results import Answered


async def run_batch(pool: Pool, opener: Job[Opening], deadline: float) -> bytes:
    opening = await pool.run(opener, deadline)
    jobs = [
        Job(predict_chunk, source=opener.source, options=chunk, brief=opening.brief)
        for chunk in opening.chunks
    ]
    parts = [opening.first, *await _run_in_window(pool, jobs, deadline)]
    for part in parts:
        pool.metrics.record(part.tally)
    return b"".join((opening.head, b",".join(part.json for part in parts), b"]}"))


async def _run_in_window(pool: Pool, jobs: Sequence[Job[Answered]], deadline: float) -> list[Answered]:
    """Queue one job more than can run, so that no worker idles and other requests get their turns between.

    Of several errors, the earliest job's is raised, whichever came first in time.
    """
    started: list[asyncio.Task[Answered]] = []
    running: set[asyncio.Task[Answered]] = set()
    try:
        for job in jobs:
            if len(running) > pool.width:
                ended, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
                if any(task.exception() for task in ended):
                    break
            started.append(asyncio.create_task(pool.run(job, deadline)))
            running.add(started[-1])
        return [await task for task in started]
    finally:
        for task in started:
            task.cancel()
        await asyncio.gather(*started, return_exceptions=True)
