"""Work stops when its caller leaves."""

import asyncio

from starlette.requests import ClientDisconnect
from starlette.types import Receive

_WATCH_AFTER_SECONDS = 0.02  # most answers come sooner, and are spared the cost of watching


class WhileConnected:
    """Cancels its block when the caller disconnects. The whole body must have been read."""

    def __init__(self, receive: Receive) -> None:
        self._receive = receive
        self._watcher: asyncio.Task[None] | None = None
        self._has_left = False

    def __enter__(self) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._task = task
        self._timer = task.get_loop().call_later(_WATCH_AFTER_SECONDS, self._start_watching)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._timer.cancel()
        if self._watcher:
            self._watcher.cancel()
        if self._has_left and not self._task.uncancel() and kind is asyncio.CancelledError:
            raise ClientDisconnect from None

    def _start_watching(self) -> None:
        self._watcher = asyncio.create_task(self._watch())

    async def _watch(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self._has_left = True
        self._task.cancel()
