"""Jobs that a test can watch and release, through files in the directory that is their `option`."""

import os
import time
from contextlib import suppress
from types import SimpleNamespace

from conformald.errors import Interrupted
from conformald.interrupt import checkpoint
from conformald.progress import report
from conformald.service import jobs
from conformald.service.loaded import warm_to_the_end


def pid(workspace, job):
    return os.getpid()


def wait_for_release(workspace, job, *, option):
    _wait(option, checkpoint)
    return os.getpid()


def report_and_wait(workspace, job, *, option):
    report("reading")
    report("tuning", 0.5)
    _wait(option, checkpoint)


def never_yield(workspace, job, *, option):
    _wait(option, lambda: None)


def warm_slowly_then_never_yield(workspace, job, *, option):
    with suppress(Interrupted):
        warm_to_the_end(SimpleNamespace(warm=lambda: _wait(option, checkpoint)))
    (option / "warmed").touch()
    _wait(option.parent, lambda: None)


def die(workspace, job, *, option):
    (option / f"started-{os.getpid()}").touch()
    os._exit(1)


def fail(workspace, job, *, option):
    raise ValueError(option)


def count_models_as_slow(workspace, job, *, option):
    """Of more rows than `option`."""
    jobs.is_slow_to_warm = lambda state: len(state.arrays["target"]) > option


def blas_threads(workspace, job):
    return os.environ["OPENBLAS_NUM_THREADS"]


def started(directory):
    """The processes that have begun a job on that directory."""
    return {int(path.name.removeprefix("started-")) for path in directory.glob("started-*")}


def _wait(directory, check):
    (directory / f"started-{os.getpid()}").touch()
    try:
        while directory.exists() and not (directory / "release").exists():
            check()
            time.sleep(0.005)
    finally:
        (directory / "ended").touch()
