"""What a pool asks of a worker."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from conformald.progress import Step
from conformald.service.jobs import Job
from conformald.service.store import Entry

Done = Callable[[Any], None]


class Worker(ABC):
    """Runs one job at a time. A `spare` takes only brief ones, so long work can never hold every worker."""

    def __init__(self, *, spare: bool) -> None:
        self.spare = spare
        self.holds: dict[int, Entry] = {}  # by revision; the pool keeps this account
        self.step: Step | None = None  # the latest that the current job has reported

    @abstractmethod
    def start(self, job: Job[Any], seconds: float, done: Done) -> None:
        """Call `done` later with the job's result or error, unless the worker is lost first."""

    @abstractmethod
    def stop(self) -> None:
        """Have the current job end soon. It still ends in `done`, or in the worker's loss."""
