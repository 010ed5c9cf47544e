"""What workers keep in memory, and which of them may spend long on loading it."""

import asyncio
import json
import pickle
import resource
import time
import weakref
from functools import partial

import numpy as np
import psutil
import pytest

from conformald.modeling import ModelState
from conformald.progress import reporting_to
from conformald.service.jobs import Job, Workspace
from conformald.service.loaded import WARMING, LoadedModels, Releaser, is_slow_to_warm
from conformald.service.tasks.predictions import predict_alone
from service_tests.servers import PATIENCE
from service_tests.service import tasks
from service_tests.service.helpers import (
    FIXED,
    QUERY,
    body,
    metric,
    predict,
    register,
    rows,
    running_service,
    until,
)

pytestmark = pytest.mark.anyio

MEGABYTE = 1 << 20


class Holder:
    def __init__(self, megabytes=0):
        self.parts = {"view": np.zeros(megabytes * MEGABYTE, np.uint8)[:1]}


def test_the_least_recently_used_model_goes_first():
    models = LoadedModels(3 * MEGABYTE + MEGABYTE // 2)
    for revision in range(3):
        models.add(revision, (Holder(1), None))
    second = weakref.ref(models.get(1)[0])
    models.get(2), models.get(0)
    models.add(3, (Holder(1), None))
    assert [revision for revision in range(4) if models.get(revision)] == [0, 2, 3]
    assert second() is None


def test_what_a_model_builds_later_counts_and_one_that_is_too_large_still_serves():
    models = LoadedModels(MEGABYTE)
    models.add(0, (Holder(), None))
    models.get(0)[0].factor = np.zeros(MEGABYTE)
    models.add(1, (Holder(), None))
    assert not models.get(0)
    models.add(2, (Holder(2), None))
    assert models.get(2)
    assert not models.get(1)


def test_the_latest_model_is_weighed_again_however_many_are_in_use():
    models = LoadedModels(MEGABYTE)
    for revision in range(100):
        models.add(revision, (Holder(), None))
    for revision in range(100):
        models.get(revision)
    models.add(100, (Holder(), None))
    models.get(100)[0].factor = np.zeros(MEGABYTE)
    models.add(101, (Holder(), None))
    assert not models.get(100)


async def test_one_collection_serves_many_jobs_and_a_slow_one_puts_the_next_off():
    starts = []

    def collect_slowly():
        starts.append(time.thread_time())
        while time.thread_time() < starts[-1] + 0.03:
            pass

    releaser = Releaser(collect_slowly)
    for _ in range(10):
        releaser.soon()
    await until(lambda: releaser.delay >= 3)
    assert len(starts) == 1


def test_the_count_of_models_is_bounded_too():
    models = LoadedModels(1 << 40)
    for revision in range(1025):
        models.add(revision, (Holder(), None))
    assert [revision for revision in range(1025) if not models.get(revision)] == [0]


@pytest.mark.parametrize(
    ("n_rows", "n_columns", "is_slow"), [(10_000, 5_000, True), (1_000_000, 20, False), (200, 100_000, False)]
)
def test_a_model_is_slow_to_warm_if_it_is_both_long_and_wide(n_rows, n_columns, is_slow):
    state = ModelState({}, {"target": np.empty(n_rows), "fit": np.empty(n_columns)})
    assert is_slow_to_warm(state) == is_slow


@pytest.fixture(scope="module")
async def service():
    async with running_service(worker_cache_bytes=1) as running:
        yield running


async def test_dropped_models_answer_as_before_and_leave_no_descriptor_or_mapping(service, name):
    def held():
        return [
            (process.num_fds(), sum(".npy" in region.path for region in process.memory_maps(grouped=False)))
            for process in service.processes
        ]

    await register(service, name, rows(12_000), **FIXED)
    first = await predict(service, name)
    before = held()
    assert any(mappings for _, mappings in before)
    for index in range(6):
        await service.put_model(f"{name}-{index}", body(dataset=name, **FIXED))
    assert await predict(service, name) == first
    await until(lambda: held() == before)


async def test_a_worker_keeps_600_mapped_models_within_1024_open_files(service, name):
    await register(service, name, rows(12_000), **FIXED)
    expected = await service.predict(name, body(x=QUERY))
    model, workspace = (
        service.store.registry.get("model", name),
        Workspace(service.store.files, service.limits),
    )
    task, process = partial(predict_alone, witness=False), psutil.Process()
    jobs = [Job(task, body(x=QUERY), model._replace(revision=revision)) for revision in range(600)]
    descriptors, allowed = process.num_fds(), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, allowed[1]))
    try:
        models = [workspace.model(job) for job in jobs]
        answered, _ = pickle.loads(workspace.execute(jobs[-1], lambda: None))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, allowed)
    assert answered.json == expected
    assert workspace.model(jobs[0]) is models[0]
    assert sum(".npy" in region.path for region in process.memory_maps(grouped=False)) >= len(jobs)
    assert process.num_fds() <= descriptors


@pytest.mark.parametrize(("spare", "stages"), [(False, [WARMING]), (True, [])])
async def test_only_an_ordinary_worker_sees_a_slow_warm_up_through(service, name, monkeypatch, spare, stages):
    await register(service, name)
    monkeypatch.setattr("conformald.service.jobs.is_slow_to_warm", lambda state: True)
    job = Job(predict_alone, source=service.store.registry.get("model", name), brief=False)
    steps = []
    with reporting_to(steps.append):
        Workspace(service.store.files, service.limits, spare=spare).model(job)
    assert [step.stage for step in steps[:1]] == stages


def deadline(seconds):
    return asyncio.get_running_loop().time() + seconds


async def test_a_slow_warm_up_waits_for_an_ordinary_worker_and_holds_no_prediction(service, name, tmp_path):
    await until(lambda: metric(service, "workers_busy") == 0)
    await service.pool.run(Job(partial(tasks.count_models_as_slow, option=60)), deadline(PATIENCE))
    await register(service, name, rows(61))
    await register(service, "quick", rows(60))
    long_job = Job(partial(tasks.wait_for_release, option=tmp_path), brief=False)
    fit = asyncio.create_task(service.pool.run(long_job, deadline(PATIENCE)))
    await until(lambda: tasks.started(tmp_path))
    slow = asyncio.create_task(predict(service, name))
    await until(lambda: metric(service, "queue_depth") == 1)
    await predict(service, "quick")
    assert not slow.done()

    # Rather than miss its deadline, it gets the spare after all.
    model = service.store.registry.get("model", name)
    assert await service.warmed(model, b"{}", deadline(3)) == b"{}"
    (tmp_path / "release").touch()
    await fit
    assert (await slow)["model"] == name


async def test_a_model_that_was_stored_but_not_warmed_says_so(service, name):
    description = await register(service, name)
    model = service.store.registry.get("model", name)
    late = json.loads(await service.warmed(model, body(**description), deadline(0)))
    warning = late["warnings"].pop()
    assert late == description
    assert warning["code"] == "not_warmed"
    assert "deadline_exceeded" in warning["message"]
