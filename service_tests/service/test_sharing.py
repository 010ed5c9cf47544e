"""Single predictions that share a trip to a worker are answered as if each had gone alone."""

import asyncio
import json
import pickle
from functools import partial

import numpy as np
import pytest

from conformald.errors import ConformaldError
from conformald.modeling import Model
from conformald.service.jobs import Job, Workspace
from conformald.service.tasks.predictions import predict_together
from service_tests.servers import PATIENCE
from service_tests.service.helpers import QUERY, SMOOTH, body, metric, register, running_service, until

pytestmark = pytest.mark.anyio


@pytest.fixture(scope="module")
async def service():
    async with running_service() as running:
        yield running


def records(count, seed):
    random = np.random.default_rng(seed)
    return [
        {"a": a, "b": b, "kind": "pqr"[index % 3], "y": float(np.exp(a / 3 + index % 3 + noise / 4))}
        for index, (a, b, noise) in enumerate(random.normal(size=(count, 3)).tolist())
    ]


def mixed_requests():
    rows = [{key: row[key] for key in ("a", "b", "kind")} for row in records(40, seed=1)]
    rows[3]["a"], rows[7]["kind"], rows[11]["b"], rows[25]["a"] = None, "new", 1e3, "text"
    del rows[36]["b"]
    options = [{}, {}, {}, {"alpha": 0.3}, {"side": "upper"}, {}, {"bounds": {"lower": 1.0}}]
    bodies = [body(x=row, **options[index % len(options)]) for index, row in enumerate(rows)]
    odd = [
        b"{",
        body(x=rows[0], detail="witness"),
        body(x=rows[0], alpha=1e-3),
        body(x=rows[0], detail="path"),
    ]
    return [*bodies[:5], *odd, *bodies[5:]]


async def outcome(service, name, request):
    try:
        return await service.predict(name, request, witness=False)
    except ConformaldError as error:
        return error.code, error.detail


async def until_quick(service, name, request):
    for _ in range(3):
        await service.predict(name, request)


@pytest.mark.parametrize("settings", [{}, {"target_transform": "log"}, {"group_by": "kind"}])
async def test_company_changes_no_byte_no_error_and_no_count(service, name, settings):
    def counts():
        names = ["sets_total", "solves_total", "max_gap_count"]
        return np.array(
            [*(metric(service, each) for each in names), metric(service, "warnings_total", code="far_query")]
        )

    await register(service, name, {"records": records(150, seed=0), "target": "y"}, **settings)
    requests, start = mixed_requests(), counts()
    alone = [await outcome(service, name, request) for request in requests]
    counted = counts() - start
    assert {each[0] for each in alone if isinstance(each, tuple)} == {
        "invalid_json",
        "invalid_cell",
        "absent_column",
        "witness_forbidden",
    }
    shared = metric(service, "shared_predictions_sum")
    for order in (slice(None), slice(None, None, -1)):
        await until_quick(service, name, requests[0])
        start = counts()
        together = await asyncio.gather(*(outcome(service, name, request) for request in requests[order]))
        assert together == alone[order]
        assert (counts() - start).tolist() == counted.tolist()
    assert metric(service, "shared_predictions_sum") - shared > len(requests)


@pytest.mark.parametrize(("n_columns", "expected_calls"), [(3, [6, 2]), (40, [1] * 8)])
async def test_riders_with_the_same_options_share_a_call_if_that_changes_no_bit(
    service, name, monkeypatch, n_columns, expected_calls
):
    X = np.random.default_rng(0).normal(size=(200, n_columns))
    await register(service, name, {"X": X.tolist(), "y": np.sin(X).sum(axis=1).tolist()})
    bodies = [body(x=x, alpha=0.1 if index % 4 < 3 else 0.2) for index, x in enumerate(X[:8].tolist())]
    workspace, calls, sets = Workspace(service.store.files, service.limits), [], Model.sets
    job = Job(partial(predict_together, bodies=bodies), source=service.store.registry.get("model", name))
    monkeypatch.setattr("conformald.service.tasks.predictions._ALLOWANCE_SECONDS", PATIENCE)
    monkeypatch.setattr(
        Model, "sets", lambda model, rows, *rest: calls.append(len(rows.cells)) or sets(model, rows, *rest)
    )
    trip = pickle.loads(workspace.execute(job, lambda: None))
    assert calls == expected_calls
    for position, request in enumerate(bodies):
        assert trip.answer(position).json == await service.predict(name, request)


async def test_slow_and_cancelled_riders_hold_nobody(service, name):
    await register(service, name)
    quick, slow = body(x=QUERY), body(x=QUERY, method="grid", epsilon=1e-9)
    await until_quick(service, name, quick)
    expected = await service.predict(name, quick)
    first, endless, left, *others = [
        asyncio.create_task(service.predict(name, request)) for request in [quick, slow, *[quick] * 5]
    ]
    await asyncio.sleep(0)
    left.cancel()
    assert await asyncio.gather(first, *others) == [expected] * 5
    assert left.cancelled()
    assert not endless.done()
    endless.cancel()
    await until(lambda: metric(service, "workers_busy") == 0)


async def test_a_slow_model_is_spread_over_the_workers_and_not_shared(service, name):
    data = {"records": records(20_000, seed=0), "target": "y"}
    await register(service, name, data, **SMOOTH | {"loss": {"kind": "absolute"}})
    request = body(x=[0.1, 0.2, "p"])
    await service.predict(name, request)
    trips = metric(service, "shared_predictions_count")
    assert len(set(await asyncio.gather(*(service.predict(name, request) for _ in range(4))))) == 1
    assert metric(service, "shared_predictions_count") == trips


async def test_riders_get_the_version_that_they_arrived_under(service, name):
    await register(service, name)
    request = body(x=QUERY)

    async def versions():
        found = []
        while found[-3:] != [2, 2, 2]:
            asked_after = replacement.done()
            found.append(json.loads(await service.predict(name, request))["version"])
            assert found[-1] == 2 or not asked_after
        return found

    replacement = asyncio.create_task(service.put_model(name, body(dataset=name)))
    for found in await asyncio.gather(*(versions() for _ in range(8))):
        assert found == sorted(found)
