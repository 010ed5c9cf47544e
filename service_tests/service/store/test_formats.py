"""`store_v1` and `store_v2` were written in those formats, from synthetic rows. Every release serves them."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from conformald.modeling import ModelDescription
from conformald.schemas.datasets import DatasetDescription, DatasetList, ModelList
from conformald.service import StoreUnusable
from conformald.service.store.catalogue import Catalogue
from conformald.service.store.database import FORMAT_VERSION
from conformald.service.store.maintenance import backup, check, repair
from service_tests.service.helpers import body, running_service, stored_files
from service_tests.service.store.helpers import opened

pytestmark = pytest.mark.anyio

FIXTURES = {number: Path(__file__).parents[1] / f"store_v{number}" for number in range(1, FORMAT_VERSION + 1)}
ROWS = {1: {"flats": 60, "streamed": 64, "tuned": 60}, 2: {"flats": 50, "learnt": 56, "streamed": 56}}


def copy_of(number, directory):
    return shutil.copytree(FIXTURES[number] / "data", directory / "data")


def format_of(root):
    with closing(sqlite3.connect(root / "catalogue.sqlite3")) as catalogue:
        return catalogue.execute("PRAGMA user_version").fetchone()[0]


async def assert_answers(service, name, question, expected):
    answer = json.loads(await service.predict(name, body(**question)))
    slack = 1e-3 * (expected["upper"] - expected["lower"])
    assert answer["prediction"] == pytest.approx(expected["prediction"], rel=1e-9)
    assert [answer["lower"], answer["upper"]] == pytest.approx(
        [expected["lower"], expected["upper"]], abs=slack
    )
    return answer


@pytest.mark.parametrize("number", FIXTURES)
async def test_its_models_answer_as_they_did_travel_as_bundles_and_go_on_learning(number, tmp_path):
    recorded = json.loads((FIXTURES[number] / "expected.json").read_text())
    question, answers = recorded["question"], recorded["answers"]
    async with running_service(data_dir=copy_of(number, tmp_path)) as service:
        datasets = DatasetList.model_validate_json(service.list_datasets()).datasets
        models = ModelList.model_validate_json(service.list_models()).models
        assert {each.name: each.n_rows for each in (*datasets, *models)} == ROWS[number]
        dataset = DatasetDescription.model_validate_json(await service.get_dataset("flats"))
        fitted = json.loads((await service.put_model("new", body(dataset="flats"))).description)
        assert fitted["features"] == [column.name for column in dataset.columns] == list(question["x"])

        for model in models:
            name, expected = model.name, answers[model.name]
            assert ModelDescription.model_validate_json(await service.get_model(name)).loss == model.loss
            assert (await assert_answers(service, name, question, expected))["version"] == expected["version"]
            with await service.export_model(name) as bundle:
                (tmp_path / "bundle").write_bytes(bundle.read())
            await service.import_model("imported", tmp_path / "bundle")
            await assert_answers(service, "imported", question, expected)
            if observed := recorded.get("observed"):
                assert (await service.observe_once(name, observed["body"].encode(), observed["key"])).replayed
            learnt = await service.observe(name, body(records=[question["x"] | {"price": 300}]))
            assert json.loads(learnt)["version"] == expected["version"] + 1
            described = json.loads(await service.get_model(name))
            assert described["n_observed"] == expected.get("n_observed", 0) + 1

        for bundle in FIXTURES[number].glob("*.bundle"):
            await service.import_model("imported", bundle)
            await assert_answers(service, "imported", question, answers[bundle.stem])
    assert not check(tmp_path / "data").faults


def test_format_1_is_checked_and_backed_up_as_it_is(tmp_path):
    root = copy_of(1, tmp_path)
    assert check(root) == backup(root, tmp_path / "copy") == (1, 2, [], [])
    assert format_of(root) == format_of(tmp_path / "copy") == 1
    assert stored_files(tmp_path / "copy") == stored_files(root)


def test_an_upgrade_happens_wholly_or_not_at_all_and_makes_the_store_repairable(tmp_path, monkeypatch):
    root = copy_of(1, tmp_path)
    files = stored_files(root)
    with monkeypatch.context() as patch:
        patch.setattr(Catalogue, "complete_uses", lambda self: (tmp_path / "absent").read_bytes())
        with pytest.raises(StoreUnusable):
            opened(root)
    assert format_of(root) == 1

    with opened(root) as store:
        listed = store.registry.summaries("model")
        assert store.registry.stored_bytes() == sum(stored_files(root).values())
    assert format_of(root) == FORMAT_VERSION
    assert stored_files(root).items() > files.items()
    assert check(root) == (1, 2, [], [])

    (root / "catalogue.sqlite3").unlink()
    assert not repair(root).faults
    with opened(root) as store:
        assert store.registry.summaries("model") == listed
