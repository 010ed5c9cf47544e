"""Two servers on one directory, and the faults that a directory can have while they run."""

import asyncio
import json
import resource
import sqlite3
from contextlib import closing, contextmanager

import psutil
import pytest

from conformald.errors import InvalidInput, LimitExceeded
from conformald.service import Damaged, DeadlineExceeded, NotFound, StorageFull
from service_tests.service.helpers import (
    FIXED,
    QUERY,
    SMOOTH,
    body,
    endless_batch,
    mapped_arrays,
    metric,
    predict,
    register,
    rows,
    running_service,
    stored_files,
    until,
)
from service_tests.service.store.helpers import flip_bit

pytestmark = pytest.mark.anyio

MEMORY_LIMIT = 3_000_000


@pytest.fixture(scope="module")
async def one(tmp_path_factory):
    async with running_service(data_dir=tmp_path_factory.mktemp("store")) as service:
        yield service


@pytest.fixture(scope="module")
async def other(one):
    async with running_service(data_dir=one.data_dir, max_memory_bytes=MEMORY_LIMIT) as service:
        yield service


@contextmanager
def frozen(process):
    process.suspend()
    try:
        yield
    finally:
        process.resume()


def file_of(service, name, part):
    query = (
        "SELECT file FROM parts JOIN entries USING (revision) WHERE kind = 'model' AND name = ? AND part = ?"
    )
    with closing(sqlite3.connect(service.data_dir / "catalogue.sqlite3")) as catalogue:
        path = service.data_dir / "files" / catalogue.execute(query, (name, part)).fetchone()[0]
    path.chmod(0o644)
    return path


async def test_each_server_sees_the_others_writes_at_once(one, other, name):
    await register(one, name)
    assert await predict(other, name) == await predict(one, name)
    await other.put_model(name, body(dataset=name, **FIXED))
    assert (await predict(one, name))["version"] == 2
    assert one.list_models() == other.list_models()
    await one.delete_model(name)
    with pytest.raises(NotFound):
        await predict(other, name)
    await register(one, name, rows(shift=100))
    assert (await predict(other, name))["prediction"] > 90, "a new version 1 is not the old version 1"


async def test_an_idle_server_lets_go_of_what_the_other_deleted(one, other, name):
    await register(one, name, rows(20_000), **FIXED)
    assert mapped_arrays(one.processes)
    await other.delete_model(name)
    await other.delete_dataset(name)
    await until(lambda: not mapped_arrays(one.processes))


async def test_concurrent_observations_lose_no_row(one, other, name):
    first, more = rows(), rows(24, seed=1)
    await register(one, name, first, **FIXED)
    learning = [
        (one, other)[index % 2].observe(name, body(X=[more["X"][index]], y=[more["y"][index]]))
        for index in range(24)
    ]
    asking = [predict(service, name) for service in (one, other) * 20]
    answers = [json.loads(answer) for answer in (await asyncio.gather(*learning, *asking))[:24]]
    assert sorted((item["version"], item["n_rows"]) for item in answers) == [
        (2 + n, 61 + n) for n in range(24)
    ]
    await register(one, f"{name}-whole", {key: first[key] + more[key] for key in first}, **FIXED)
    streamed, whole = await predict(other, name), await predict(one, f"{name}-whole")
    for key in ("prediction", "lower", "upper"):
        assert streamed[key] == pytest.approx(whole[key], abs=1e-6)


async def test_a_key_learns_its_rows_once_on_whichever_server(one, other, name):
    await register(one, name, **FIXED)
    sent = body(**rows(2, seed=1))
    results = await asyncio.gather(*(each.observe_once(name, sent, "key") for each in (one, other) * 3))
    assert sorted(result.replayed for result in results) == [False] + [True] * 5
    assert {result.answer for result in results} == {results[0].answer}
    with pytest.raises(InvalidInput, match="used with another body"):
        await other.observe_once(name, body(**rows(2, seed=2)), "key")
    assert json.loads(await other.get_model(name))["n_rows"] == 62

    await one.put_model(name, body(dataset=name, **FIXED))
    assert (await other.observe_once(name, sent, "key")).replayed, "a replacement keeps the keys"
    await one.delete_model(name)
    await one.put_model(name, body(dataset=name, **FIXED))
    assert not (await other.observe_once(name, sent, "key")).replayed, "a deletion forgets them"


async def test_a_refused_request_does_not_use_up_its_key(one, name):
    await register(one, name, **FIXED)
    with pytest.raises(InvalidInput):
        await one.observe_once(name, body(X=[[1.0]], y=[1.0]), "key")
    assert not (await one.observe_once(name, body(**rows(1)), "key")).replayed


async def test_rows_observed_during_a_replacement_go_to_the_new_model(one, other, name):
    await register(one, name, **FIXED)
    with frozen(one.processes[0]), frozen(one.processes[1]):
        learning = asyncio.create_task(one.observe(name, body(X=[QUERY], y=[1.0])))
        await until(lambda: list((one.data_dir / "scratch").glob("*/[0-9]*")))
        await register(other, name, rows(30), **FIXED)
    answer = json.loads(await learning)
    assert (answer["version"], answer["n_rows"]) == (3, 31)


async def test_a_stalled_fit_starves_no_prediction_and_outlives_its_dataset(one, other, name):
    await register(one, name, rows(seed=5))
    await one.put_dataset(f"{name}-brief", body(**rows(70, seed=6)))
    with frozen(one.processes[0]):
        fitting = asyncio.create_task(one.put_model(name, body(dataset=f"{name}-brief")))
        await until(lambda: list((one.data_dir / "scratch").glob("*/[0-9]*")))
        await other.delete_dataset(f"{name}-brief")
        assert (await predict(one, name))["version"] == 1
        await one.predict(name, body(x=QUERY) + b" " * 2_000_000)  # as long as a row of 100,000 columns
        assert not fitting.done()
    assert json.loads((await fitting).description)["n_rows"] == 70


async def test_a_deadline_stops_a_batch(one, name):
    await register(one, name, **SMOOTH)
    async with running_service(data_dir=one.data_dir, job_timeout=0.5) as service:
        with pytest.raises(DeadlineExceeded, match="job_timeout"):
            await service.predict_batch(name, endless_batch())
        await until(lambda: metric(service, "workers_busy") == metric(service, "queue_depth") == 0)
        assert metric(service, "refused_total", reason="deadline_exceeded") >= 1


@pytest.mark.parametrize("part", ["array:target", "meta"])
@pytest.mark.parametrize("harm", [flip_bit, lambda path: path.write_bytes(b""), lambda path: path.unlink()])
async def test_a_damaged_file_takes_out_only_its_own_model(one, other, name, part, harm):
    await register(one, name)
    await one.put_model(f"{name}-sound", body(dataset=name))
    harm(file_of(one, name, part))
    with pytest.raises(Damaged, match=f"model '{name}' is damaged"):
        await predict(other, name)
    assert (await predict(other, f"{name}-sound"))["version"] == 1
    assert name.encode() in other.list_models()
    await other.put_model(name, body(dataset=name))
    assert (await predict(other, name))["version"] == 2


async def test_a_mapped_file_that_changes_gives_no_wrong_answer_and_is_mended_by_registering(one, name):
    await register(one, name, rows(20_000, seed=8), **FIXED)
    before = await predict(one, name)
    flip_bit(file_of(one, name, "array:cells"))
    with pytest.raises(Damaged, match="checksum"):
        await predict(one, name)
    await one.put_dataset(name, body(**rows(20_000, seed=8)))
    assert await predict(one, name) == before
    await one.delete_model(name)
    await one.delete_dataset(name)


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux")
async def test_a_write_that_finds_no_room_changes_nothing(one, name):
    await register(one, name)
    before, described = await predict(one, name), await one.get_dataset(name)
    allowed = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        for process in one.processes:
            process.rlimit(resource.RLIMIT_FSIZE, (500, allowed[1]))
        for write, fields in (
            (one.put_dataset, rows(99)),
            (one.put_model, {"dataset": name}),
            (one.observe, rows(1)),
        ):
            with pytest.raises(StorageFull):
                await write(name, body(**fields))
    finally:
        for process in one.processes:
            process.rlimit(resource.RLIMIT_FSIZE, allowed)
    assert (await predict(one, name), await one.get_dataset(name)) == (before, described)
    assert not list((one.data_dir / "scratch").glob("*/[0-9]*"))
    assert json.loads(await one.observe(name, body(**rows(1))))["version"] == 2


async def test_the_memory_limit_counts_shared_arrays_once(other, name):
    await register(other, name, rows(60_000), **FIXED)
    await other.put_model(f"{name}-twin", body(dataset=name, **FIXED))
    files = stored_files(other.data_dir)
    with pytest.raises(LimitExceeded, match="max_memory_bytes of 3,000,000"):
        await other.put_dataset(f"{name}-more", body(**rows(60_000, seed=1)))
    with pytest.raises(LimitExceeded, match="max_memory_bytes"):
        await other.put_model(f"{name}-scaled", body(dataset=name))
    assert stored_files(other.data_dir).keys() <= files.keys()
    await other.delete_model(name)
    await other.delete_model(f"{name}-twin")
    assert not (await other.put_dataset(name, body(**rows(60_000, seed=1)))).created
    await other.delete_dataset(name)
