"""What the service counts, for Prometheus."""

import collections
from collections.abc import Iterable
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from conformald.modeling import WarningMessage

_WAITS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60)
_GAPS = tuple(float(f"1e{exponent}") for exponent in range(-16, 9, 2))


class Tally(NamedTuple):
    """What a worker reports about an answer, so that the server never has to read one."""

    warnings: dict[str, int]
    sets: int = 0
    solves: int = 0
    max_gap: float = 0.0
    path_values: int = 0

    @classmethod
    def of_warnings(cls, warnings: Iterable[WarningMessage]) -> "Tally":
        return cls(dict(collections.Counter(warning.code for warning in warnings)))


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.queue_depth = self._gauge("queue_depth", "Jobs waiting for a worker.")
        self.workers = self._gauge("workers", "Workers that can serve, spares included.")
        self.workers_suspended = self._gauge("workers_suspended", "Dask workers that are paused or silent.")
        self.workers_busy = self._gauge("workers_busy", "Workers running a job.")
        self.datasets = self._gauge("datasets", "Datasets stored.")
        self.models = self._gauge("models", "Models stored.")
        self.bundles_refused = self._gauge(
            "bundles_refused", "Files of the models' folder that did not load."
        )
        self.stored_bytes = self._gauge(
            "stored_bytes", "Size of datasets and models; shared arrays count once."
        )
        self.queue_wait = self._histogram("queue_wait_seconds", "Wait of jobs that had to queue.", _WAITS)
        self.shared_predictions = self._histogram(
            "shared_predictions",
            "Single predictions that waited, on each trip to a worker.",
            (1, 2, 4, 8, 16, 32),
        )
        self.worker_restarts = self._counter("worker_restarts", "Workers that died, left or were killed.")
        self.refused = self._counter("refused", "Requests that the pool gave up on.", "reason")
        self.sent_bytes = self._counter("cluster_sent_bytes", "Stored files sent to cluster workers.")
        self._sets = self._counter("sets", "Prediction sets computed.")
        self._solves = self._counter("solves", "Refits that those sets took.")
        self._max_gap = self._histogram(
            "max_gap", "Largest gap of each prediction or chunk of a batch.", _GAPS
        )
        self._warnings = self._counter("warnings", "Warnings given with answers.", "code")

    def record(self, tally: Tally) -> None:
        if tally.sets:
            self._sets.inc(tally.sets)
            self._solves.inc(tally.solves)
            self._max_gap.observe(tally.max_gap)
        for code, count in tally.warnings.items():
            self._warnings.labels(code).inc(count)

    def _gauge(self, name: str, meaning: str) -> Gauge:
        return Gauge(f"conformald_{name}", meaning, registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"conformald_{name}", meaning, labels, registry=self.registry)

    def _histogram(self, name: str, meaning: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"conformald_{name}", meaning, buckets=buckets, registry=self.registry)
