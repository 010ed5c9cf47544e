"""The monitors of the models that have observations, for Prometheus."""

import json
from collections.abc import Callable, Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

_MEANINGS = {
    "observed": "Rows that a model has observed since its fit.",
    "recent_coverage": "Coverage of its last 100 observations, at an alpha of 0.1.",
    "drift_evidence": "Evidence that its observations have drifted.",
    "drift_alarm": "1 once that evidence has reached 100.",
}


class DriftMetrics(Collector):
    """Read from the stored summaries, so every server on a store reports the same."""

    def __init__(self, summaries: Callable[[], list[bytes]]) -> None:
        self._summaries = summaries

    def collect(self) -> Iterator[GaugeMetricFamily]:
        gauges = [
            GaugeMetricFamily(f"conformald_model_{name}", meaning, labels=["model"])
            for name, meaning in _MEANINGS.items()
        ]
        for summary in (json.loads(text) for text in self._summaries() if b'"drift":{' in text):
            drift = summary["drift"]
            values = summary["n_observed"], summary["recent_coverage"], drift["evidence"], drift["alarm"]
            for gauge, value in zip(gauges, values, strict=True):
                gauge.add_metric([summary["name"]], value)
        yield from gauges
