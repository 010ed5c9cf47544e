"""The service's interface, on two workers."""

import asyncio
import json

import numpy as np
import pytest

from conformald.errors import InvalidInput, LimitExceeded
from conformald.modeling import BatchAnswer, Evaluation, ModelDescription, ModelLimits, PValuesAnswer
from conformald.schemas.datasets import DatasetDescription, DatasetList, DatasetPreview, ModelList
from conformald.service import Forbidden, InvalidBody, NotFound
from conformald.tables import ReadOptions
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

pytestmark = pytest.mark.anyio


@pytest.fixture(scope="module")
async def service(tmp_path_factory):
    limits = ModelLimits(max_path_values=50_000)
    async with running_service(limits, data_dir=tmp_path_factory.mktemp("store"), workers=2) as running:
        yield running


async def test_a_dataset_is_created_replaced_listed_and_deleted(service, name):
    assert (await service.put_dataset(name, body(**rows(20)))).created
    records = [{"size": size, "price": 2.5} for size in (3, 9, None, 4)]
    description, created = await service.put_dataset(name, body(records=records, target="price"))
    assert not created
    assert await service.get_dataset(name) == description
    described = DatasetDescription.model_validate_json(description)
    assert (described.name, described.n_rows, described.target) == (name, 4, "price")
    assert [(column.name, column.missing) for column in described.columns] == [("size", 1)]
    assert name in [item.name for item in DatasetList.model_validate_json(service.list_datasets()).datasets]
    await service.delete_dataset(name)
    for call in (service.get_dataset, service.delete_dataset):
        with pytest.raises(NotFound, match=name):
            await call(name)


async def test_a_spooled_file_is_previewed_read_and_removed(service, name):
    with service.spool() as path:
        path.write_text("colour,price\nred,1.5\nblue,2.5\nred,4\n")
        preview = DatasetPreview.model_validate_json(await service.preview_file(path, ReadOptions()))
        saved = await service.put_dataset_file(name, path, "price", ReadOptions())
    assert not path.exists()
    assert preview.rows[0] == ["red", 1.5]
    assert json.loads(saved.description)["columns"][0]["categories"] == ["blue", "red"]


async def test_a_model_answers_from_its_own_rows_whatever_becomes_of_the_dataset(service, name):
    data = rows()
    await register(service, name, data, **FIXED, fit_intercept=False)
    await service.delete_dataset(name)
    X, y = np.array(data["X"]), np.array(data["y"])
    expected = QUERY @ np.linalg.solve(X.T @ X + np.eye(3), X.T @ y)
    assert (await predict(service, name))["prediction"] == pytest.approx(expected)
    assert ModelDescription.model_validate_json(await service.get_model(name)).n_rows == 60
    p_values = await service.p_values(name, body(x=QUERY, candidates=[1e3]))
    assert PValuesAnswer.model_validate_json(p_values).p_values[0].upper == pytest.approx(1 / 61)
    assert Evaluation.model_validate_json(await service.evaluate(name, body(n_test=10))).n_train == 50


async def test_lists_leave_out_what_grows_with_the_columns(service, name):
    await register(service, name)
    assert name in [model.name for model in ModelList.model_validate_json(service.list_models()).models]
    assert b'"coef"' not in service.list_models()
    assert b'"columns"' not in service.list_datasets()


async def test_a_failed_registration_leaves_the_earlier_model_serving(service, name):
    await register(service, name)
    before, files = await predict(service, name), stored_files(service.data_dir)
    with pytest.raises(InvalidInput, match="absent"):
        await service.put_model(name, body(dataset=name, features=["absent"]))
    with pytest.raises(NotFound, match="no dataset named 'absent'"):
        await service.put_model(name, body(dataset="absent"))
    assert await predict(service, name) == before
    assert stored_files(service.data_dir).keys() <= files.keys()


@pytest.mark.parametrize("bad", ["", "../outside", "a/b", ".hidden", 'a"b', "a\n", "é", "a" * 101])
async def test_names_are_plain(service, bad):
    for put in (service.put_dataset, service.put_model):
        with pytest.raises(InvalidInput, match="A name has"):
            await put(bad, body(**rows()))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (b'{"X": [[1], [NaN]], "y": [1, 2]}', r"X\[1\]\[0\]"),
        (b'{"X": [[1], [2, 3]], "y": [1, 2]}', r"X\[1\]"),
        (b'{"X": [[1], [2]], "y": [1, 1e999]}', r"y\[1\]"),
        (b'{"X": [[1]], "y": [1], "Y": [1]}', "Y: unknown field; the fields are X, y"),
        (b'{"records": [{"a": 1}]}', "`target`"),
        (b'{"X": [[1]], ', "Invalid JSON"),
        (b"\xff\xfe", "Invalid JSON"),
        (b"[]", "body: input should be an object"),
    ],
)
async def test_a_bad_body_is_refused_by_place(service, name, text, named):
    with pytest.raises(InvalidInput, match=named):
        await service.put_dataset(name, text)


async def test_many_faults_give_a_short_message_that_echoes_no_value(service, name):
    await register(service, name)
    with pytest.raises(InvalidBody, match="and 40 more") as refusal:
        await service.p_values(name, body(x=QUERY, candidates=[1], **{f"k{i}": "private" for i in range(50)}))
    assert refusal.value.problems[1][0] == "k1"
    assert "private" not in refusal.value.detail


async def test_a_witness_can_be_withheld(service, name):
    await register(service, name)
    for ask, fields in ((service.predict, {"x": QUERY}), (service.predict_batch, {"rows": [QUERY]})):
        assert b'"dual":[' in await ask(name, body(**fields, detail="witness"))
        assert b'"knots":[' in await ask(name, body(**fields, detail="path"), witness=False)
        with pytest.raises(Forbidden):
            await ask(name, body(**fields, detail="witness"), witness=False)


@pytest.mark.parametrize("count", [1, 4, 5, 131])
async def test_a_batch_equals_its_rows_asked_alone(service, name, count):
    await register(service, name)
    queries, alphas = rows(count, seed=1)["X"], [0.1, 0.5]
    answer = await service.predict_batch(name, body(rows=queries, alphas=alphas))
    assert await service.predict_batch(name, body(rows=queries, alphas=alphas)) == answer
    results = BatchAnswer.model_validate_json(answer).results
    assert [(item.row, item.alpha) for item in results] == [(row, a) for row in range(count) for a in alphas]
    for item in results[::7]:
        alone = json.loads(await service.predict(name, body(x=queries[item.row], alpha=item.alpha)))
        slack = item.certificate.slack + alone["certificate"]["slack"] + 1e-9
        assert (item.lower, item.upper) == pytest.approx((alone["lower"], alone["upper"]), abs=slack)


async def test_a_batch_is_refused_as_a_whole_and_by_its_first_bad_row(service, name):
    await register(service, name)
    queries = [QUERY] * 70 + [[1.0]] * 30
    with pytest.raises(InvalidInput, match=r"rows\[70\]"):
        await service.predict_batch(name, body(rows=queries))
    with pytest.raises(LimitExceeded, match="max_batch_size"):
        await service.predict_batch(name, body(rows=[QUERY] * 2001, alphas=[n / 100 for n in range(1, 51)]))


async def test_the_limit_on_paths_holds_for_a_whole_batch_and_not_just_each_chunk(service, name):
    await register(service, name, **FIXED)
    await service.predict_batch(name, body(rows=[QUERY] * 50, detail="witness"))
    with pytest.raises(LimitExceeded, match="max_path_values"):
        await service.predict_batch(name, body(rows=[QUERY] * 1000, detail="witness"))


async def test_long_batches_fill_the_workers_starve_nothing_and_can_be_stopped(service, name):
    await register(service, name, **SMOOTH)
    batches = asyncio.gather(*(service.predict_batch(name, endless_batch()) for _ in range(3)))
    await until(lambda: metric(service, "workers_busy") == 2 and metric(service, "queue_depth") >= 3)
    for _ in range(5):
        await predict(service, name)
    await service.predict_batch(name, body(rows=[QUERY] * 3))
    assert not batches.done()
    batches.cancel()
    await asyncio.gather(batches, return_exceptions=True)
    await until(lambda: metric(service, "workers_busy") == metric(service, "queue_depth") == 0)
    assert metric(service, "worker_restarts_total") == 0


async def test_replacing_a_model_under_load_never_mixes_versions(service, name):
    """Version v is fitted on targets near 1000·v, so each number tells which version made it."""
    await register(service, name, rows(shift=1000), **FIXED)
    answers = []

    async def keep_asking():
        while not answers or answers[-1][0]["version"] < 8:
            answers.append([await predict(service, name)])
            answers.append(json.loads(await service.predict_batch(name, body(rows=[QUERY] * 40)))["results"])

    async with asyncio.TaskGroup() as group:
        for _ in range(6):
            group.create_task(keep_asking())
        for version in range(2, 9):
            assert (await register(service, name, rows(shift=1000 * version), **FIXED))["version"] == version
    assert len({results[0]["version"] for results in answers}) > 2
    for results in answers:
        versions = {round(item[key] / 1000) for item in results for key in ("lower", "prediction", "upper")}
        assert versions == {item["version"] for item in results} == {results[0]["version"]}


async def test_deleting_frees_the_disk_and_the_workers_memory(service, name):
    before = stored_files(service.data_dir)
    await register(service, name, rows(20_000), **FIXED)
    await service.put_model(f"{name}-twin", body(dataset=name, **FIXED))
    await asyncio.gather(*(predict(service, name) for _ in range(6)))
    large = [file for file, size in stored_files(service.data_dir).items() if size > 20_000 * 3 * 8]
    assert len(large) == 1, "the dataset and both models share one matrix"
    assert str(service.data_dir / "files" / large[0]) in mapped_arrays(service.processes)
    await service.delete_dataset(name)
    await service.delete_model(name)
    assert large[0] in stored_files(service.data_dir)
    await service.delete_model(f"{name}-twin")
    assert stored_files(service.data_dir).keys() <= before.keys()
    await until(lambda: not mapped_arrays(service.processes))
    assert metric(service, "stored_bytes") == sum(stored_files(service.data_dir).values())


async def test_metrics_count_sets_solves_gaps_and_warnings(service, name):
    await register(service, name, **SMOOTH)

    def counts():
        too_small = metric(service, "warnings_total", code="alpha_too_small")
        return np.array(
            [*(metric(service, key) for key in ("sets_total", "solves_total", "max_gap_sum")), too_small]
        )

    before = counts()
    certificates = [(await predict(service, name, alpha=alpha))["certificate"] for alpha in (0.1, 0.001)]
    solves, gaps = (sum(item[key] for item in certificates) for key in ("solves", "max_gap"))
    assert solves > 0
    assert counts() - before == pytest.approx([2, solves, gaps, 1])
    await service.predict_batch(name, body(rows=[QUERY] * 10, alphas=[0.1, 0.001]))
    assert (counts() - before)[[0, 3]].tolist() == [22, 11]
