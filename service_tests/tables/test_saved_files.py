"""Made-up files as people save them, through a server. `files/index.json` has the right readings."""

import csv
import gzip
import io
import json
import os
from pathlib import Path

import numpy as np
import pytest

from conformald.tables import ReadOptions, read_file
from service_tests.servers import running_server
from service_tests.tables.samples import as_text

FOLDER = Path(__file__).with_name("files")
CASES = {case["file"]: case for case in json.loads((FOLDER / "index.json").read_text())}
REFUSED = {"arff_a.arff": "ARFF", "shifted_columns_a.csv": "4 cells but the header has 3"}


def upload(server, name, case):
    options = {"target": case["target"], **case.get("parameters", {})}
    content = (FOLDER / case["file"]).read_bytes()
    return server.http.put(f"/v1/datasets/{name}/file", params=options, content=content)


@pytest.mark.parametrize("file", REFUSED)
def test_a_file_in_doubt_is_refused_by_its_cause(server, name, file):
    response = upload(server, name, CASES[file])
    assert response.status_code == 422 and REFUSED[file] in response.json()["detail"]


@pytest.mark.parametrize("file", [f for f in CASES if f not in REFUSED and "query" not in CASES[f]])
def test_a_file_is_read_rightly_or_with_a_warning(server, name, file):
    case, right = CASES[file], CASES[file]["right"]
    dataset = upload(server, name, case).raise_for_status().json()
    if "flagged" in right:
        assert any(right["flagged"] in warning["message"] for warning in dataset["warnings"])
        return
    types = {column["name"]: column["type"] for column in dataset["columns"]} | {case["target"]: "number"}
    assert (dataset["n_rows"], types) == (right["n_rows"], right["columns"])
    for column, total in right["sums"].items():
        table = read_file(FOLDER / file, column, ReadOptions(**case.get("parameters", {})))
        assert np.sum(table.target) == pytest.approx(total)


@pytest.mark.parametrize("file", [f for f in CASES if "query" in CASES[f]])
def test_a_file_of_queries_is_read_as_its_training_file_was(server, name, file):
    case, right, model = CASES[file], CASES[file]["right"], f"/v1/models/{name}"
    upload(server, name, case).raise_for_status()
    server.http.put(model, json={"dataset": name, **case.get("settings", {})}).raise_for_status()
    response = server.http.post(f"{model}/predict-file", content=(FOLDER / case["query"]).read_bytes())
    if "query_flagged" in right:
        assert response.status_code == 422 and right["query_flagged"] in response.json()["detail"]
        return
    answers = list(csv.DictReader(io.StringIO(response.raise_for_status().text)))
    assert len(answers) == right.get("query_answers", 1)
    if "query_warning" in right:
        assert right["query_warning"] in answers[0]["warnings"]
    if "query_same_as" in right:
        same = server.http.post(f"{model}/predict", json={"x": right["query_same_as"]}).json()
        assert float(answers[0]["prediction"]) == pytest.approx(same["prediction"])


def test_a_compressed_file_does_not_expand_in_the_temporary_folder(tmp_path, monkeypatch):
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    content = gzip.compress(as_text().encode())
    with running_server(tmp_path / "store") as server:
        server.http.put("/v1/datasets/d/file?target=price", content=as_text()).raise_for_status()
        server.http.put("/v1/models/m", json={"dataset": "d"}).raise_for_status()
        os.utime(temporary, (0, 0))  # a file that comes and goes changes this
        server.http.put("/v1/datasets/d/file?target=price", content=content).raise_for_status()
        server.http.post("/v1/previews", content=content).raise_for_status()
        server.http.post("/v1/models/m/predict-file", content=content).raise_for_status()
        assert temporary.stat().st_mtime == 0
