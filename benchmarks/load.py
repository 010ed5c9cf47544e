"""Many clients at once, while a model is replaced and processes are killed: `python -m benchmarks.load`.

Starts its own server on loopback. Fails on a wrong answer, a failed or hung request, rising memory, or an
observation that was lost or learnt twice.
"""

import argparse
import http.client
import json
import random
import re
import sqlite3
import statistics
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field

import psutil
from sklearn.datasets import load_diabetes

from benchmarks.pages import DOCS, hardware, write_block
from benchmarks.streaming import Stream
from service_tests.servers import running_server, wait_until

PAGE = DOCS / "speed.md"
HUNG_AFTER = 30  # seconds
MEMORY_GROWTH = 1.10  # the most that counts as flat
REPLACEMENTS = 10
KILL_AT = 0.4  # share of the run
SENDERS = 4  # of observations
SERVER_KILLS = 3

# `swapped` takes these in turn, so the parity of its version says which one must have answered.
SWAPPED = [
    {"dataset": "diabetes", "penalty": {"kind": "lasso", "strength": 500.0}},
    {"dataset": "diabetes", "penalty": {"kind": "ridge", "strength": 10.0}},
]
SMOOTH = {"dataset": "diabetes", "loss": {"kind": "logcosh", "gamma": 50.0}, "penalty": {"strength": 1.0}}


@dataclass
class Question:
    kind: str
    model: str
    route: str
    body: bytes
    weight: float
    expected: dict = field(default_factory=dict)  # by parity of the model's version


def questions():
    rows = load_diabetes(return_X_y=True, scaled=False)[0].tolist()

    def ask(kind, model, route, weight, bodies):
        route = f"/v1/models/{model}/{route}"
        return [
            Question(kind, model, route, json.dumps(body).encode(), weight / len(bodies)) for body in bodies
        ]

    singles = [{"x": row} for row in rows[:25]]
    batches = [{"rows": rows[at : at + 50], "alphas": [0.05, 0.1]} for at in (0, 50)]
    return [
        *ask("ridge, one row", "diabetes", "predict", 0.5, singles),
        *ask("replaced model, one row", "swapped", "predict", 0.38, singles),
        *ask("logcosh, one row", "smooth", "predict", 0.1, singles),
        *ask("replaced model, 50 rows × 2 alphas", "swapped", "predict-batch", 0.02, batches),
    ]


def read_answer(content):
    """The version that answered (None if several did), and everything else that was said."""
    versions = set(re.findall(rb'"version":(\d+)', content))
    version = int(versions.pop()) if len(versions) == 1 else None
    return version, re.sub(rb'"version":\d+', b"", content)


class Trial:
    def __init__(self, server, seconds):
        self.server = server
        self.seconds = seconds
        self.questions = questions()
        self.versions = {"diabetes": 1}  # the latest that the server has acknowledged
        self.stream = Stream(server, SENDERS)
        self.memory = []  # (share of the run, bytes)
        self.started = 0.0

    def fit(self, model, settings):
        response = self.server.http.put(f"/v1/models/{model}", json=settings).raise_for_status()
        self.versions[model] = response.json()["version"]

    def swap(self):
        self.fit("swapped", SWAPPED[(self.versions.get("swapped", 0) + 1) % 2])

    def record_quiet_answers(self):
        self.fit("smooth", SMOOTH)
        for _ in SWAPPED:
            self.swap()
            for question in self.questions:
                response = self.server.http.post(question.route, content=question.body).raise_for_status()
                version, said = read_answer(response.content)
                question.expected[version % 2] = said

    def progress(self):
        return (time.monotonic() - self.started) / self.seconds

    def client(self, seed):
        """Ask one question after another. Returns (kind, outcome, seconds) for each."""
        chooser, records = random.Random(seed), []
        weights = [question.weight for question in self.questions]
        address = self.server.url.removeprefix("http://")
        with closing(http.client.HTTPConnection(address, timeout=HUNG_AFTER)) as connection:
            while self.progress() < 1:
                (question,) = chooser.choices(self.questions, weights)
                sent = time.perf_counter()
                outcome = self.ask(connection, question)
                records.append((question.kind, outcome, time.perf_counter() - sent))
                if outcome != "right":
                    connection.close()
                    time.sleep(0.1)
        return records

    def ask(self, connection, question):
        oldest = self.versions[question.model]
        try:
            connection.request("POST", question.route, question.body, {"Content-Type": "application/json"})
            response = connection.getresponse()
            content = response.read()
        except TimeoutError:
            return "hung"
        except (OSError, http.client.HTTPException):
            return "failed"
        if response.status != 200:
            return "refused" if response.getheader("Retry-After") else "failed"
        version, said = read_answer(content)
        is_current = version is not None and version >= oldest
        return "right" if is_current and said == question.expected.get(version % 2) else "wrong"

    def disturb(self):
        """Replace the model at even steps, kill the busiest worker once, and sample memory throughout."""
        swaps, killed = 0, False
        while (progress := self.progress()) < 1:
            self.memory.append((progress, self.resident_bytes()))
            if progress * REPLACEMENTS >= swaps + 0.5:
                self.swap()
                swaps += 1
            if progress >= KILL_AT and not killed:
                max(self.server.workers(), key=lambda worker: worker.cpu_times().user).kill()
                killed = True
            time.sleep(self.seconds / 120)
        return swaps

    def resident_bytes(self):
        """Of the server and its workers, with shared pages counted once."""
        total = 0
        for process in [psutil.Process(self.server.process.pid), *self.server.workers()]:
            with suppress(psutil.NoSuchProcess):
                total += process.memory_full_info().pss
        return total

    def peak_memory(self, start, end):
        return max(size for progress, size in self.memory if start <= progress < end)

    def run(self, clients):
        self.record_quiet_answers()
        self.started = time.monotonic()
        with ThreadPoolExecutor(clients + 1) as pool:
            results = pool.map(self.client, range(clients))
            answered = pool.submit(self.stream.send, self.server, 0, lambda: self.progress() >= 1, pause=0.2)
            swaps = self.disturb()
            if not answered.result():
                raise SystemExit("FAILED: an observation got no answer from a running server.")
            return [record for records in results for record in records], swaps


def kill_while_observing(server, stream):
    """Kill the server just after a commit, so that a row may be learnt and its answer lost."""
    enough, path = sum(stream.acknowledged) + 25, server.data_dir / "catalogue.sqlite3"
    # Read-only, so that closing it leaves the log for the next server to recover.
    catalogue = sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)
    with ThreadPoolExecutor(SENDERS) as pool, closing(catalogue):
        sending = pool.map(lambda sender: stream.send(server, sender, lambda: False), range(SENDERS))
        try:
            wait_until(lambda: sum(stream.acknowledged) >= enough, "observations")
            latest, give_up = "SELECT max(revision) FROM entries", time.monotonic() + HUNG_AFTER
            before = catalogue.execute(latest).fetchall()
            while catalogue.execute(latest).fetchall() == before and time.monotonic() < give_up:
                pass
        finally:
            server.process.kill()
        list(sending)


def crash_and_retry(store, stream, workers):
    """The rows that the model lacks at the end, and those that it has too many."""
    for _ in range(SERVER_KILLS):
        with running_server(store, workers=workers) as server:
            kill_while_observing(server, stream)
    with running_server(store, workers=workers) as server:
        for sender in range(SENDERS):
            stream.send(server, sender, lambda: True)
        return stream.miscount(server)


def latency_table(records):
    lines = ["| Request | Count | Median (ms) | 99th percentile (ms) | Slowest (ms) |", "| --- " * 5 + "|"]
    for kind in sorted({kind for kind, _, _ in records}):
        times = sorted(1000 * seconds for each, _, seconds in records if each == kind)
        figures = [len(times), statistics.median(times), times[int(0.99 * len(times))], times[-1]]
        lines.append(f"| {kind} | " + " | ".join(f"{figure:,.0f}" for figure in figures) + " |")
    return lines


def measure(clients, seconds, workers):
    """The report in Markdown, and whether the service passed."""
    with tempfile.TemporaryDirectory() as store:
        with running_server(store, "--demo", workers=workers) as server:
            trial = Trial(server, seconds)
            records, swaps = trial.run(clients)
            metrics = server.http.get("/metrics").text
        lost, doubled = crash_and_retry(store, stream := trial.stream, workers)
    restarts = int(float(re.search(r"^conformald_worker_restarts_total (\S+)", metrics, re.MULTILINE)[1]))
    outcomes = Counter(outcome for _, outcome, _ in records)
    before, after = trial.peak_memory(0, KILL_AT), trial.peak_memory(0.8, 1)
    figures = {
        "Right answers": f"{outcomes['right']:,} ({outcomes['right'] / seconds:,.0f} a second)",
        "Wrong answers": outcomes["wrong"],
        "Failed requests": outcomes["failed"],
        f"Hung requests (over {HUNG_AFTER} s)": outcomes["hung"],
        "Refused with `Retry-After`": outcomes["refused"],
        "Workers killed and replaced": restarts,
        "Replacements of the model": swaps,
        "Peak memory before the kill": f"{before / 2**20:,.0f} MiB",
        "Peak memory in the last fifth": f"{after / 2**20:,.0f} MiB ({after / before:.2f}×)",
        "Kills of the server": SERVER_KILLS,
        "Rows sent as observations": f"{sum(stream.acknowledged):,}",
        "Sent again after a kill": f"{stream.unanswered} ({stream.replayed} had been learnt already)",
        "Rows lost": lost,
        "Rows learnt twice": doubled,
    }
    lines = [
        f"{clients} clients for {seconds:g} s against {workers} workers, all on {hardware()}.",
        "",
        "| Measure | Result |",
        "| --- | --- |",
        *(f"| {measure} | {result} |" for measure, result in figures.items()),
        "",
        *latency_table(records),
    ]
    faults = outcomes["wrong"] + outcomes["failed"] + outcomes["hung"] + lost + doubled
    passed = outcomes["right"] > 0 and not faults and restarts == 1 and after <= MEMORY_GROWTH * before
    return "\n".join(lines), passed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=64)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--write", action="store_true", help="put the figures in docs/speed.md")
    options = parser.parse_args()
    report, passed = measure(options.clients, options.seconds, options.workers)
    print(f"{report}\n\n{'passed' if passed else 'FAILED'}")
    if options.write:
        write_block(PAGE, "load", report)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
