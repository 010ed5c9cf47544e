"""Writes: a worker makes a draft, and the store commits it.

Once a commit has taken effect, its caller gets the ordinary answer whatever else happens, even if it was
cancelled meanwhile. So an error always means that nothing changed.
"""

import asyncio
import hashlib
import re
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager, suppress
from typing import NamedTuple

from conformald.errors import InvalidInput
from conformald.schemas.datasets import NAME_PATTERN, NAME_RULE
from conformald.service.asking import Asking, is_small
from conformald.service.errors import Forbidden
from conformald.service.jobs import Job
from conformald.service.parsing import Body, body_size
from conformald.service.pool import deadline_exceeded
from conformald.service.store import Draft, Entry, Kind, Receipt, Superseded, disk_errors, is_cancelled
from conformald.service.tasks import models
from conformald.service.tasks.results import Made

_FEW_ROWS_BYTES = 4 << 10  # each observed row may cost a refit
_KEY = re.compile(r"[ -~]{1,255}")


class Saved(NamedTuple):
    description: bytes
    created: bool


class Observed(NamedTuple):
    answer: bytes
    replayed: bool


class Making(Asking):
    """The half of `Service` that writes."""

    read_only: bool

    def check_writable(self) -> None:
        if self.read_only:
            raise Forbidden(
                "read_only",
                "This server serves a folder of bundles, and takes no writes. Make the change on a server "
                "with a store, and export the model into the folder.",
            )

    async def observe(self, name: str, body: Body) -> bytes:
        return (await self.observe_once(name, body, None)).answer

    async def observe_once(self, name: str, body: Body, key: str | None) -> Observed:
        """Requests for one model take turns, across servers too, each building on the one before.

        A `key` that the model has learnt rows under gets the answer that it got then.
        """
        self.check_writable()
        self.store.registry.get("model", name)
        asked = None if key is None else await _unanswered(key, body)
        if earlier := self._replay(name, asked):
            return earlier

        def with_receipt(made: Made) -> Draft:
            return made.draft._replace(receipt=asked and asked._replace(answer=made.json))

        with self.pool.admitted(prediction=False) as deadline, disk_errors():
            async with self._turn(name, deadline):
                while True:
                    # A replacement or a deletion takes no turn. If one comes between, start again.
                    with suppress(Superseded), self.store.pinned("model", name) as model:
                        if earlier := self._replay(name, asked):
                            return earlier
                        job = Job(models.observe, body, model, brief=body_size(body) <= _FEW_ROWS_BYTES)
                        *_, answer = await self._make("model", name, job, deadline, model, with_receipt)
                        return Observed(answer, replayed=False)

    async def save(self, kind: Kind, name: str, job: Job[Made], deadline: float) -> Saved:
        """Store what the job makes under a name. An earlier model of that name serves until then."""
        entry, created, description = await self._make(kind, name, job, deadline)
        if kind == "model" and not is_cancelled():
            description = await self.warmed(entry, description, deadline)
        return Saved(entry.labelled(description), created)

    def _admitted_to_write(self, name: str) -> AbstractContextManager[float]:
        self.check_writable()
        if not re.fullmatch(NAME_PATTERN, name):
            raise InvalidInput("invalid_name", NAME_RULE)
        return self.pool.admitted(prediction=False)

    async def _make(
        self,
        kind: Kind,
        name: str,
        job: Job[Made],
        deadline: float,
        successor_of: Entry | None = None,
        draft_of: Callable[[Made], Draft] = lambda made: made.draft,
    ) -> tuple[Entry, bool, bytes]:
        """Run a job and store its draft: the entry, whether its name is new, and the job's answer."""
        async with self.store.staging() as staging:
            made = await self.pool.run(job._replace(staging=staging), deadline)
            entry, created = await self.store.commit(kind, name, draft_of(made), staging, successor_of)
        return entry, created, self.counted(made)

    @asynccontextmanager
    async def _turn(self, name: str, deadline: float) -> AsyncIterator[None]:
        async with AsyncExitStack() as turn:
            try:
                async with asyncio.timeout_at(deadline):
                    await turn.enter_async_context(self.store.turns.take(name))
            except TimeoutError:
                raise deadline_exceeded() from None
            yield

    def _replay(self, name: str, asked: Receipt | None) -> Observed | None:
        if asked is None or (earlier := self.store.registry.receipt(name, asked.key)) is None:
            return None
        if earlier.fingerprint != asked.fingerprint:
            raise InvalidInput(
                "idempotency_key_reused",
                "This Idempotency-Key was used with another body, whose rows were learnt. "
                "Give these rows a new key, or repeat that body byte for byte.",
            )
        return Observed(earlier.answer, replayed=True)


async def _unanswered(key: str, body: Body) -> Receipt:
    if not _KEY.fullmatch(key):
        raise InvalidInput(
            "invalid_idempotency_key",
            "An Idempotency-Key has 1 to 255 printable ASCII characters. A random UUID will do.",
        )
    return Receipt(key, _digest(body) if is_small(body) else await asyncio.to_thread(_digest, body), b"")


def _digest(body: Body) -> str:
    if isinstance(body, bytes):
        return hashlib.sha256(body).hexdigest()
    with disk_errors(), body.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
