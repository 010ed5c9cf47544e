"""The load benchmark's stream of observations, each of which must be learnt exactly once."""

import io
import json
import time
from collections import Counter

import httpx
import numpy as np

from conformald.modeling.bundles import read_bundle

MODEL = "streamed"


class Stream:
    """Rows numbered by their first cell. A row is sent again, with the same key, until it is answered."""

    def __init__(self, server, senders):
        self.acknowledged = [0] * senders  # how many of each sender's rows
        self.unanswered = self.replayed = 0
        first = [self._row(-number) for number in range(1, 61)]
        data = {"X": [row[:-1] for row in first], "y": [row[-1] for row in first]}
        server.http.put(f"/v1/datasets/{MODEL}", json=data).raise_for_status()
        server.http.put(f"/v1/models/{MODEL}", json={"dataset": MODEL}).raise_for_status()
        self._first = first

    def send(self, server, sender, is_over, pause=0.0):
        """Send a row, and go on until `is_over()`. False if a request was left without an answer."""
        while True:
            number = self._number(sender, self.acknowledged[sender])
            *x, y = self._row(number)
            try:
                response = server.http.post(
                    f"/v1/models/{MODEL}/observations",
                    content=json.dumps({"X": [x], "y": [y]}),
                    headers={"Idempotency-Key": f"row-{number}"},
                )
            except httpx.TransportError:
                self.unanswered += 1
                return False
            if "Retry-After" not in response.headers:
                self.replayed += response.raise_for_status().headers["Idempotent-Replayed"] == "true"
                self.acknowledged[sender] += 1
                if is_over():
                    return True
            time.sleep(pause)

    def miscount(self, server):
        """How many rows that were sent the model lacks, and how many it has beyond them."""
        bundle = server.http.get(f"/v1/models/{MODEL}/bundle").raise_for_status().content
        arrays = read_bundle(io.BytesIO(bundle)).arrays
        held = Counter(map(tuple, np.column_stack([arrays["cells"], arrays["target"]]).tolist()))
        sent = Counter(self._first) + Counter(
            self._row(self._number(sender, turn))
            for sender, count in enumerate(self.acknowledged)
            for turn in range(count)
        )
        return (sent - held).total(), (held - sent).total()

    def _number(self, sender, turn):
        return turn * len(self.acknowledged) + sender

    @staticmethod
    def _row(number):
        x, noise = np.random.default_rng(number + 60).normal(size=2).tolist()
        return float(number), x, 2 * x + noise
