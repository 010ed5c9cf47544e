import csv
import gzip
import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from service_tests.api.helpers import PATIENT, PREDICT, metric, problem, register
from service_tests.servers import wait_until

ROUTE = "/v1/models/diabetes/predict-file"
HEADER = "id,age,sex,bmi,bp,s1,s2,s3,s4,s5,s6\n"
CELLS = ",".join(map(str, PATIENT))


def patients(count):
    return HEADER + "".join(f"p{index},{CELLS}\n" for index in range(count))


def lines(response):
    assert response.status_code == 200, response.text
    assert int(response.headers["content-length"]) == len(response.content)
    return list(csv.DictReader(io.StringIO(response.text)))


def test_a_file_is_not_bound_by_the_size_of_a_batch(guarded):
    found = lines(guarded.http.post(ROUTE, content=patients(50), headers=PREDICT))
    assert [line["id"] for line in found] == [f"p{index}" for index in range(50)]
    assert ",".join(list(found[0])[11:]) == "alpha,prediction,lower,upper,set,encloses,slack,max_gap,warnings"


def test_many_blocks_keep_their_order_and_their_types(server):
    count, sent = 70_000, io.BytesIO()
    columns = {
        name: np.full(count, cell) for name, cell in zip(HEADER.strip().split(",")[1:], PATIENT, strict=True)
    }
    columns["bmi"] = np.linspace(20, 40, count)
    table = pa.table(
        {"id": np.arange(count), "kind": pa.array(["a", "b"] * (count // 2)).dictionary_encode(), **columns}
    )
    pq.write_table(table, sent)
    before = metric(server, "conformald_sets_total")
    response = server.http.post(ROUTE, params={"format": "parquet"}, content=sent.getvalue())
    found = pq.read_table(io.BytesIO(response.content))
    assert found.select(table.column_names).cast(table.schema).to_pydict() == table.to_pydict()
    assert found.schema.field("id").type == pa.int64()
    assert (np.diff(found["prediction"]) > 0).all()
    assert metric(server, "conformald_sets_total") - before >= count


def test_slow_sets_are_spread_and_keep_their_order(server, name):
    register(server, name, loss={"kind": "absolute"})
    rows = np.random.default_rng(0).normal(size=(40, 2)).round(3).tolist()
    text = "a,b\n" + "".join(f"{a},{b}\n" for a, b in rows)
    found = lines(server.http.post(f"/v1/models/{name}/predict-file", content=text))
    columns = server.http.post(f"/v1/models/{name}/predict-columns", json={"rows": rows}).json()
    assert [float(line["upper"]) for line in found] == columns["upper"]


def test_a_bad_last_row_gives_an_error_and_no_part_of_an_answer(server):
    response = server.http.post(ROUTE, content=patients(40_000) + f"last,old{CELLS[2:]}\n")
    assert "'age'" in problem(response, 422, "invalid_cell")
    wait_until(lambda: not list(server.data_dir.rglob("answer")), "the answer to be removed")


def test_reading_options_and_text(server):
    text = (
        HEADER.replace(",", ";")
        + f"=cmd();{CELLS.replace(',', ';').replace('.', ',').replace('157', '-999')}\n"
    )
    query = {"missing_values": "-999", "decimal": "comma", "encoding": "utf-16"}
    response = server.http.post(
        ROUTE, params=query, content=gzip.compress(text.encode("utf-16")), headers={"Accept": "text/csv"}
    )
    (line,) = lines(response)
    assert (line["id"], line["bmi"], line["s1"]) == ("'=cmd()", "32.1", "")
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    assert "missing_value" in [
        each["code"] for each in json.loads(response.headers["conformald-summary"])["warnings"]
    ]


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("alpha=1", "alpha"),
        ("alpha=nan", "alpha"),
        ("alphas=0.1", "no such parameter"),
        ("format=xlsx", "format"),
        ("lower_bound=2&upper_bound=1", "must be below"),
    ],
)
def test_bad_options_are_refused(server, query, words):
    assert words in problem(server.http.post(f"{ROUTE}?{query}", content=patients(1)), 422, "invalid_request")
