"""The models that a worker keeps in memory."""

import ctypes
import gc
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from types import BuiltinFunctionType, FunctionType, ModuleType

import numpy as np

from conformald.interrupt import checkpoint, interruptible
from conformald.modeling import Model, ModelState
from conformald.progress import report
from conformald.service.store import FileReader

Loaded = tuple[Model, FileReader]

WARMING = "warming the model"

_MOST_MODELS = 1024  # each may hold a few of the process's memory maps, which the kernel limits
_MOST_WEIGHED = 16  # at one load, as each takes about a millisecond
_SHARED = (type, ModuleType, FunctionType, BuiltinFunctionType)
_SOONEST_RELEASE, _LATEST_RELEASE = 0.5, 10.0  # seconds
_RELEASE_SHARE = 0.01  # of a worker's time
_SLOW_WORK = 3e10  # operations: about a second
_WORK_OF_A_CELL = 200  # reading and checking it
_LIBC = ctypes.CDLL(None)


class LoadedModels:
    """By revision. Past `max_bytes` the least recently used go, but never the one that was just added."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._models: OrderedDict[int, Loaded] = OrderedDict()
        self._sizes: dict[int, int] = {}
        self._used: dict[int, None] = {}  # since they were last weighed; the first is the next to be

    def get(self, revision: int) -> Loaded | None:
        if loaded := self._models.get(revision):
            self._models.move_to_end(revision)
            self._used[revision] = None
        return loaded

    def add(self, revision: int, loaded: Loaded) -> None:
        self._models[revision] = loaded
        # A model builds much of what it holds while it answers, and most at first, so it is weighed again.
        used = list(self._used)
        self._sizes |= {each: _weigh(self._models[each]) for each in (revision, *used[:_MOST_WEIGHED])}
        self._used = dict.fromkeys((revision, *used[_MOST_WEIGHED:]))
        while len(self._models) > 1 and (
            len(self._models) > _MOST_MODELS or sum(self._sizes.values()) > self._max_bytes
        ):
            self.drop([next(iter(self._models))])

    def drop(self, revisions: Iterable[int] | None = None) -> None:
        """Those of them that are loaded, or all."""
        for revision in list(self._models) if revisions is None else revisions:
            if self._models.pop(revision, None):
                del self._sizes[revision]
                self._used.pop(revision, None)
                release_memory_soon()


def is_slow_to_warm(state: ModelState) -> bool:
    """Warming factors the design's Gram matrix or its kernel, whichever is smaller."""
    rows, columns = len(state.arrays["target"]), len(state.arrays["fit"])
    return rows * columns * (min(rows, columns) + _WORK_OF_A_CELL) > _SLOW_WORK


def warm_to_the_end(model: Model) -> None:
    """Even if the request is given up, or callers less patient than the warm-up would never be answered."""
    report(WARMING)
    try:
        with interruptible(lambda: None):
            model.warm()
    finally:
        report("answering")
    checkpoint()


def release_memory() -> None:
    gc.collect()
    if hasattr(_LIBC, "malloc_trim"):  # glibc otherwise keeps what was freed
        _LIBC.malloc_trim(0)


class Releaser:
    """One collection serves a stream of jobs. It walks every loaded model, so slow ones come seldom."""

    def __init__(self, release: Callable[[], None]) -> None:
        self.delay = _SOONEST_RELEASE
        self._release = release
        self._due = threading.Lock()

    def soon(self) -> None:
        if self._due.acquire(blocking=False):
            timer = threading.Timer(self.delay, self._run)
            timer.daemon = True
            timer.start()

    def _run(self) -> None:
        self._due.release()
        start = time.thread_time()
        self._release()
        fair = (time.thread_time() - start) / _RELEASE_SHARE
        self.delay = min(max(fair, _SOONEST_RELEASE), _LATEST_RELEASE)


release_memory_soon = Releaser(release_memory).soon


def _weigh(root: object) -> int:
    """Bytes of all that it refers to. A mapped file does not count: the kernel can take its pages back."""
    seen, pending, total = set(), [root], 0
    while pending:
        part = pending.pop()
        if id(part) not in seen and not isinstance(part, _SHARED):
            seen.add(id(part))
            total += sys.getsizeof(part)
            pending += [part.base] if isinstance(part, np.ndarray) else gc.get_referents(part)
    return total
