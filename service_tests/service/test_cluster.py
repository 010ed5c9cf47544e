"""A real `dask scheduler` and real `dask worker` processes on loopback, each with a directory of its own."""

import asyncio
import json
import os
import pickle
import socket
import sys
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import partial

import numpy as np
import psutil
import pytest
import trustme
from distributed import Client, Status
from pydantic import ValidationError

from conformald.errors import Interrupted
from conformald.modeling import ModelLimits
from conformald.service import Service, ServiceSettings
from conformald.service.errors import Damaged
from conformald.service.jobs import Job, Limits
from conformald.service.pool import node
from conformald.tables import ReadOptions, TableLimits
from service_tests.servers import PATIENCE
from service_tests.service import tasks
from service_tests.service.helpers import (
    FIXED,
    QUERY,
    SMOOTH,
    body,
    endless_batch,
    metric,
    predict,
    register,
    rows,
    until,
)

pytestmark = pytest.mark.anyio


class Cluster(ExitStack):
    def __init__(self, directory, protocol="tcp", flags=()):
        super().__init__()
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.address = f"{protocol}://127.0.0.1:{self.port}"
        self.directory = directory
        self.flags = ["--host", "127.0.0.1", "--protocol", protocol, "--no-dashboard", *flags]
        self.flags += ["--dashboard-address", "127.0.0.1:0"]
        self.workers = []

    def start_scheduler(self):
        self.scheduler = self._start("scheduler", "--port", str(self.port))

    def start_worker(self, program="dask"):
        home = self.directory / f"worker-{len(self.workers)}"
        worker = self._start(
            "worker",
            self.address,
            "--nthreads",
            "1",
            "--no-nanny",
            "--local-directory",
            home,
            program=program,
        )
        worker.files = lambda: list(home.glob("**/conformald-*/files/*"))
        self.workers.append(worker)
        return worker

    def _start(self, *arguments, program="dask"):
        log = self.enter_context((self.directory / "log").open("ab"))
        command = [sys.executable, "-m", program, *arguments, *self.flags]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        process = self.enter_context(psutil.Popen(command, stdout=log, stderr=log, env=environment))
        self.callback(_kill, process)
        return process


def _kill(process):
    with suppress(psutil.NoSuchProcess):
        for each in (*process.children(recursive=True), process):
            each.kill()


@asynccontextmanager
async def serving(cluster, **settings):
    settings = ServiceSettings(dask_scheduler=cluster.address, worker_wait=PATIENCE, **settings)
    async with Service(settings) as service:
        yield service


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as running:
        running.start_scheduler()
        running.start_worker("conformald")
        yield running


@pytest.fixture(scope="module")
async def service(cluster):
    async with serving(cluster) as running:
        await until(lambda: running.ready)
        yield running


async def test_files_larger_than_a_message_travel_both_ways_and_are_freed(service, cluster, name):
    data = rows(200_000)
    X, y = np.array(data["X"]), np.array(data["y"])
    with service.spool() as path:
        with path.open("wb") as file:
            np.savez(file, X=X, y=y)
        await service.put_dataset_file(name, path, None, ReadOptions())
    await service.put_model(name, body(dataset=name, **FIXED, fit_intercept=False))
    sent = metric(service, "cluster_sent_bytes_total")
    assert json.loads(await service.observe(name, body(X=[QUERY], y=[2.0])))["n_rows"] == 200_001
    await until(lambda: metric(service, "workers_busy") == 0)  # the old version is forgotten
    X, y = np.vstack([X, QUERY]), np.append(y, 2.0)
    expected = QUERY @ np.linalg.solve(X.T @ X + np.eye(3), X.T @ y)
    assert (await predict(service, name))["prediction"] == pytest.approx(expected, rel=1e-9)
    assert metric(service, "cluster_sent_bytes_total") - sent < X.nbytes / 10  # its files were kept
    assert cluster.workers[0].files()
    await service.delete_model(name)
    await service.delete_dataset(name)
    await until(lambda: not cluster.workers[0].files())


async def test_an_idle_server_does_not_fill_the_schedulers_log(service, cluster):
    await until(lambda: metric(service, "workers_busy") == 0)
    before = (cluster.directory / "log").read_text()
    await asyncio.sleep(1)
    assert "Run out-of-band" not in (cluster.directory / "log").read_text().removeprefix(before)


async def test_a_bundle_that_cannot_be_read_is_refused_and_costs_no_worker(cluster, tmp_path):
    (tmp_path / "m.bundle").symlink_to("m.bundle")
    async with serving(cluster, models=tmp_path) as replica:
        await until(lambda: replica.ready)
        with pytest.raises(Damaged, match="symbolic links"):
            await predict(replica, "m")
        assert metric(replica, "worker_restarts_total") == 0


async def test_a_long_batch_starves_nothing_and_stops_when_cancelled(service, name):
    await register(service, name, **SMOOTH)
    batch = asyncio.create_task(service.predict_batch(name, endless_batch()))
    await until(lambda: metric(service, "queue_depth") == 1)
    await predict(service, name)
    assert not batch.done()
    batch.cancel()
    await until(lambda: metric(service, "workers_busy") == 0)
    await service.delete_model(name)
    await service.delete_dataset(name)


@pytest.mark.usefixtures("service")
async def test_a_task_stops_at_its_deadline_with_no_word_from_its_server(cluster, tmp_path):
    limits = pickle.dumps(Limits(TableLimits(), ModelLimits()))
    job = pickle.dumps(Job(partial(tasks.wait_for_release, option=tmp_path)))
    async with Client(cluster.address, asynchronous=True, set_as_default=False) as client:
        connected = await client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.clients))
        await client.run(node.admit_server, "silent", connected, limits)
        reply, _ = await client.submit(node.run, "silent", False, 1, job, 0.1)
    assert isinstance(pickle.loads(reply), Interrupted)
    assert tasks.started(tmp_path) == {child.pid for child in cluster.workers[0].children()}


async def test_a_late_joiner_gets_the_model_once_and_its_freeze_or_loss_costs_no_answer(
    service, cluster, name, monkeypatch
):
    monkeypatch.setattr("conformald.service.pool.cluster._MOVE_LONG_SECONDS", 0)
    monkeypatch.setattr("conformald.service.asking.is_small", lambda _: False)  # or one spare may do it all
    await register(service, name, **SMOOTH)
    await service.delete_dataset(name)
    batch = body(rows=rows(250, seed=1)["X"], method="grid", epsilon=0.05)
    expected = await service.predict_batch(name, batch)
    sent = metric(service, "cluster_sent_bytes_total")
    late = cluster.start_worker()
    await until(lambda: metric(service, "workers") == 4)

    for _ in range(2):
        assert await service.predict_batch(name, batch) == expected
        assert metric(service, "cluster_sent_bytes_total") == sent + metric(service, "stored_bytes")
    assert late.files()

    late.suspend()
    assert await service.predict_batch(name, batch) == expected  # its chunk moves to the other worker
    assert (metric(service, "workers"), metric(service, "workers_suspended")) == (2, 2)
    late.resume()
    await until(lambda: metric(service, "workers") == 4 and not metric(service, "workers_busy"))

    late.suspend()  # so that it certainly dies with a chunk in hand
    answer = asyncio.create_task(service.predict_batch(name, batch))
    await asyncio.wait([answer], timeout=1)
    assert not answer.done()
    late.kill()
    assert await answer == expected
    assert metric(service, "workers") == 2
    assert metric(service, "worker_restarts_total") == 1


async def test_a_paused_worker_fails_readiness_until_it_is_back(service, cluster, name):
    def set_status(status, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or the monitor would undo it
        dask_worker.status = status

    await register(service, name)
    before = await predict(service, name)
    async with Client(cluster.address, asynchronous=True, set_as_default=False) as client:
        await client.run(set_status, Status.paused)
        await until(lambda: not service.ready)
        waiting = asyncio.create_task(predict(service, name))
        await until(lambda: metric(service, "queue_depth") == 1)
        await client.run(set_status, Status.running)
    assert await waiting == before
    assert service.ready


@pytest.mark.usefixtures("service")
@pytest.mark.parametrize("ours", ["cluster.version", "node.source_digest"])
async def test_a_worker_with_other_code_gets_no_work(cluster, monkeypatch, caplog, ours):
    monkeypatch.setattr(f"conformald.service.pool.{ours}", lambda *_: "9.9.9")
    async with serving(cluster) as other:
        await until(lambda: "gets no work" in caplog.text)
        assert "9.9.9" in caplog.text
        assert not other.ready


async def test_service_resumes_when_a_lost_scheduler_is_back(service, cluster, name):
    await register(service, name)
    before = await predict(service, name)
    cluster.scheduler.kill()
    await until(lambda: not service.ready)
    cluster.start_scheduler()
    assert await predict(service, name) == before  # by the first worker, which `conformald worker` restarts


async def test_tls_admits_only_certificates_of_the_clusters_authority(tmp_path, name, caplog):
    authority = trustme.CA()
    ca, cert, key, stranger = (tmp_path / f"{file}.pem" for file in ("ca", "cert", "key", "stranger"))
    authority.cert_pem.write_to_path(ca)
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(cert)
    issued.private_key_pem.write_to_path(key)
    trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(stranger)
    with Cluster(tmp_path, "tls", ["--tls-ca-file", ca, "--tls-cert", cert, "--tls-key", key]) as cluster:
        cluster.start_scheduler()
        cluster.start_worker()
        async with serving(cluster, dask_tls_ca_file=ca, dask_tls_cert=cert, dask_tls_key=key) as service:
            await register(service, name)
            assert (await predict(service, name))["certificate"]["encloses"] == "everywhere"
        async with serving(cluster, dask_tls_ca_file=ca, dask_tls_cert=stranger) as service:
            await until(lambda: f"No connection to the Dask scheduler at {cluster.address}" in caplog.text)
            assert not service.ready


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"dask_scheduler": "tcp://127.0.0.1:1", "dask_tls_ca_file": __file__}, "must start with tls://"),
        ({"dask_scheduler": "tls://127.0.0.1:1", "dask_tls_cert": __file__}, "needs both"),
        (
            {"dask_scheduler": "tls://127.0.0.1:1", "dask_tls_ca_file": __file__, "dask_tls_cert": "absent"},
            "absent",
        ),
    ],
)
def test_incomplete_tls_settings_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        ServiceSettings(**settings)
