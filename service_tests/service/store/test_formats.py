"""`store_v1` was written in format 1, from synthetic rows. Every release must serve it as it is."""

import json
import shutil
from pathlib import Path

import pytest

from conformald.modeling import ModelDescription
from conformald.schemas.datasets import DatasetDescription, DatasetList, ModelList
from service_tests.service.helpers import body, running_service

FIXTURE = Path(__file__).parents[1] / "store_v1"
EXPECTED = json.loads((FIXTURE / "expected.json").read_text())

pytestmark = pytest.mark.anyio


@pytest.fixture(scope="module")
async def service(tmp_path_factory):
    copy = shutil.copytree(FIXTURE / "data", tmp_path_factory.mktemp("copy") / "data")
    async with running_service(data_dir=copy) as running:
        yield running


async def test_its_descriptions_match_todays_schemas(service):
    assert [item.name for item in DatasetList.model_validate_json(service.list_datasets()).datasets] == [
        "flats"
    ]
    assert DatasetDescription.model_validate_json(await service.get_dataset("flats")).n_rows == 60
    models = ModelList.model_validate_json(service.list_models()).models
    assert [(model.name, model.n_rows) for model in models] == [("streamed", 64), ("tuned", 60)]
    for model in models:
        assert ModelDescription.model_validate_json(await service.get_model(model.name)).loss == model.loss


@pytest.mark.parametrize("name", EXPECTED["answers"])
async def test_its_models_answer_as_they_did_and_go_on_learning(service, name):
    expected = EXPECTED["answers"][name]
    answer = json.loads(await service.predict(name, body(**EXPECTED["question"])))
    slack = 1e-3 * (expected["upper"] - expected["lower"])
    assert answer["version"] == expected["version"]
    assert answer["prediction"] == pytest.approx(expected["prediction"], rel=1e-9)
    assert [answer["lower"], answer["upper"]] == pytest.approx(
        [expected["lower"], expected["upper"]], abs=slack
    )
    learnt = await service.observe(name, body(records=[EXPECTED["question"]["x"] | {"price": 300}]))
    assert json.loads(learnt)["version"] == expected["version"] + 1


async def test_its_dataset_can_be_fitted(service):
    described = json.loads((await service.put_model("new", body(dataset="flats"))).description)
    assert described["features"] == ["area", "district", "lift", "age"]
