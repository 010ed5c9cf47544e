"""The queue and its local processes, driven with jobs that end when the test says so."""

import asyncio
import os
import signal
import sys
from contextlib import ExitStack
from functools import partial

import psutil
import pytest

from conformald.modeling import ModelLimits
from conformald.service import Busy, DeadlineExceeded, ServiceSettings, Unavailable, WorkerFailure
from conformald.service.jobs import Job, Limits
from conformald.service.metrics import Metrics
from conformald.service.pool import Pool, request_id, worker_supply
from conformald.service.quota import cpu_quota
from conformald.tables import TableLimits
from service_tests.servers import PATIENCE
from service_tests.service import tasks
from service_tests.service.helpers import children, is_gone, until

pytestmark = pytest.mark.anyio


def value(pool, name):
    return pool.metrics.registry.get_sample_value(f"conformald_{name}")


def start(pool, task, options=None, *, brief=True, seconds=PATIENCE):
    deadline = asyncio.get_running_loop().time() + seconds
    task = task if options is None else partial(task, option=options)
    return asyncio.create_task(pool.run(Job(task, brief=brief), deadline))


@pytest.fixture(scope="module")
async def one_worker(tmp_path_factory):
    settings = ServiceSettings(workers=1, queue_size=3, worker_wait=PATIENCE)
    pool = Pool(settings, Metrics(), lambda entry: True)
    pool.others = children()
    limits = Limits(TableLimits(), ModelLimits())
    with pytest.MonkeyPatch.context() as patch:
        for variable in [name for name in os.environ if name.endswith("_THREADS")]:
            patch.delenv(variable)
        supply = asyncio.create_task(
            worker_supply(settings)(pool, settings, tmp_path_factory.mktemp("f"), limits)
        )
        await pool.wait_ready()
    yield pool
    pool.close()
    supply.cancel()
    await asyncio.wait([supply])
    assert children() <= pool.others


@pytest.fixture
async def pool(one_worker):
    await until(lambda: value(one_worker, "workers") == 2 and not value(one_worker, "workers_busy"))
    return one_worker


async def test_a_lone_worker_gets_the_whole_quota_for_blas(pool):
    assert await start(pool, tasks.blas_threads) == str(cpu_quota())


async def test_brief_jobs_overtake_long_ones_with_one_worker(pool, tmp_path):
    first = start(pool, tasks.wait_for_release, tmp_path, brief=False)
    second = start(pool, tasks.pid, brief=False)
    await until(lambda: tasks.started(tmp_path))
    served_by = {await start(pool, tasks.pid) for _ in range(20)}
    assert not first.done()
    assert not second.done()
    assert value(pool, "queue_depth") == 1
    (tmp_path / "release").touch()
    assert await first == await second
    assert await first not in served_by


async def test_a_full_queue_refuses_only_its_own_kind_of_request(pool):
    with ExitStack() as held:
        for _ in range(2 + 3):
            held.enter_context(pool.admitted(prediction=False))
        with pytest.raises(Busy, match="queue_size of 3") as refusal, pool.admitted(prediction=False):
            pass
        held.enter_context(pool.admitted(prediction=True))
    assert refusal.value.retry_after >= 1
    with pool.admitted(prediction=False):
        pass


async def test_cancelling_stops_running_work_and_keeps_the_worker(pool, tmp_path):
    running = start(pool, tasks.wait_for_release, tmp_path, brief=False)
    await until(lambda: tasks.started(tmp_path))
    running.cancel()
    assert {await start(pool, tasks.pid, brief=False)} == tasks.started(tmp_path)
    assert (tmp_path / "ended").exists()


async def test_a_job_given_up_in_the_queue_never_starts(pool, tmp_path_factory):
    busy, unused = tmp_path_factory.mktemp("busy"), tmp_path_factory.mktemp("unused")
    running = start(pool, tasks.wait_for_release, busy, brief=False)
    cancelled = start(pool, tasks.wait_for_release, unused, brief=False)
    with pytest.raises(DeadlineExceeded):
        await start(pool, tasks.wait_for_release, unused, brief=False, seconds=0.05)
    cancelled.cancel()
    await until(lambda: value(pool, "queue_depth") == 0)
    (busy / "release").touch()
    await running
    await start(pool, tasks.pid, brief=False)
    assert not tasks.started(unused)


async def test_a_requests_progress_is_known_by_its_id(pool, tmp_path):
    jobs = []
    for identifier in ("first", "second"):
        token = request_id.set(identifier)
        jobs.append(start(pool, tasks.report_and_wait, tmp_path, brief=False))
        request_id.reset(token)
    await until(lambda: pool.progress("first").stage == "tuning")
    assert pool.progress("first").model_dump() == {"state": "running", "stage": "tuning", "fraction": 0.5}
    assert pool.progress("second").state == "queued"
    (tmp_path / "release").touch()
    assert await asyncio.gather(*jobs) == [None, None]
    assert pool.progress("first").state == "none"


async def test_a_bug_in_a_task_is_logged_without_its_message(pool, caplog):
    with pytest.raises(WorkerFailure) as failure:
        await start(pool, tasks.fail, "a private cell")
    assert "ValueError" in caplog.text
    assert "tasks.py" in caplog.text
    assert "private" not in caplog.text + str(failure.value)


async def test_work_that_ignores_its_deadline_is_killed(pool, tmp_path):
    stubborn = psutil.Process(await start(pool, tasks.pid, brief=False))
    with pytest.raises(DeadlineExceeded):
        await start(pool, tasks.never_yield, tmp_path, brief=False, seconds=0.2)
    await until(lambda: is_gone(stubborn))
    assert await start(pool, tasks.pid, brief=False) != stubborn.pid
    assert tasks.started(tmp_path) <= {stubborn.pid}


async def test_a_warm_up_outlives_its_request_and_the_rest_of_its_job_does_not(pool, tmp_path):
    (warming := tmp_path / "warming").mkdir()
    worker = psutil.Process(await start(pool, tasks.pid, brief=False))
    request = start(pool, tasks.warm_slowly_then_never_yield, warming, brief=False)
    await until(lambda: tasks.started(warming))
    request.cancel()
    await asyncio.sleep(1.5)  # past the grace that other work gets
    assert not (warming / "ended").exists()
    (warming / "release").touch()
    await until(lambda: is_gone(worker))
    assert (warming / "warmed").exists()
    assert await start(pool, tasks.pid, brief=False) != worker.pid


async def test_losing_every_worker_costs_readiness_but_no_answer(pool, tmp_path):
    restarts = value(pool, "worker_restarts_total")
    running = start(pool, tasks.wait_for_release, tmp_path)
    await until(lambda: tasks.started(tmp_path))
    victims = children() - pool.others
    for victim in victims:
        victim.send_signal(signal.SIGKILL)
    await until(lambda: not pool.ready)
    (tmp_path / "release").touch()
    assert await running not in {victim.pid for victim in victims}
    assert pool.ready
    assert value(pool, "worker_restarts_total") == restarts + 2


async def test_a_job_that_kills_its_worker_is_retried_only_once(pool, tmp_path):
    with pytest.raises(Unavailable) as failure:
        await start(pool, tasks.die, tmp_path)
    assert failure.value.code == "worker_lost"
    assert len(tasks.started(tmp_path)) == 2


async def test_requests_are_not_held_for_ever_without_a_worker():
    pool = Pool(ServiceSettings(worker_wait=0.05), Metrics(), lambda entry: True)
    for _ in ("waits", "is refused at once"):
        with pytest.raises(Unavailable) as failure:
            await start(pool, tasks.pid)
        assert failure.value.code == "no_worker"
    assert not pool.ready
    assert value(pool, "queue_depth") == 0


async def test_a_worker_that_cannot_warm_up_logs_its_own_error(tmp_path, monkeypatch, caplog):
    program = "import conformald.service.pool.process as p; p.warm_up = lambda: 1 / 0; p.main()"
    monkeypatch.setattr("conformald.service.pool.local._COMMAND", (sys.executable, "-c", program))
    settings = ServiceSettings(workers=1)
    pool = Pool(settings, Metrics(), lambda entry: True)
    limits = Limits(TableLimits(), ModelLimits())
    supply = asyncio.create_task(worker_supply(settings)(pool, settings, tmp_path, limits))
    await until(lambda: "is being replaced" in caplog.text)
    supply.cancel()
    await asyncio.wait([supply])
    assert "ZeroDivisionError: division by zero" in caplog.text
    assert "-9" not in caplog.text
    assert not pool.ready
