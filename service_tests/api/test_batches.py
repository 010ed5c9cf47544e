"""The bodies of `predict-batch` and `predict-columns`, and batches of many chunks."""

import json

import numpy as np
import pytest

from conformald.errors import ConformaldError
from conformald.modeling import BatchRequest, ModelLimits
from conformald.service.parsing import parse
from conformald.service.tasks.batch_bodies import encode_batch, parse_batch
from conformald.tables import Column, KnownColumns, encode_rows
from service_tests.api.helpers import PATIENT, PREDICT, problem

COLUMNS = "/v1/models/diabetes/predict-columns"
NUMBERS = KnownColumns([Column("a", "number"), Column("b", "number")])
MIXED = KnownColumns([Column("a", "number"), Column("b", "category", 0, ("red", "2"))])


def in_pieces(known, body):
    return encode_batch(known, parse_batch(BatchRequest, body, ModelLimits()).rows)


def by_the_schema(known, body):
    return encode_rows(known, parse(BatchRequest, body).rows)


def outcome(read, known, body):
    try:
        rows = read(known, body.encode())
    except ConformaldError as error:
        return error.code, "" if error.code == "invalid_json" else error.detail
    return rows.cells.tobytes(), rows.unseen, {each: at.tolist() for each, at in rows.notices.items()}


@pytest.mark.parametrize("known", [NUMBERS, MIXED])
@pytest.mark.parametrize(
    "row",
    [
        *("[]", "[3]", "[1, 2, 3]", "2", '"ab"', "{}", "null", '{"b": 1, "a": 2}', '{"a": 1}', "[1, 2],"),
        *("[1, [2]]", "[[1, 2]]", '{"a": 1, "b": 2, "y": []}', "[1, true]", "[1, null]", '[1, "2"]'),
        *("[NaN, 1]", "[1e999, 1]", f"[{10**30}, 1]", f"[{10**400}, 1]", "[9007199254740993, 5e-324]"),
        *("[-0.0, 1]", "[01, 1]", '[1, "]["]', '[1, "\\ud800"]', '[1, 2]], "rows": [[2, 3]', "[1, 2]]} {"),
    ],
)
def test_a_long_body_is_read_as_the_schema_reads_it(known, row):
    body = '{"rows": [%s%s]}' % ("[1.5, 2], " * 500, row)  # noqa: UP031
    assert outcome(in_pieces, known, body) == outcome(by_the_schema, known, body)


def test_new_categories_and_warnings_count_through_the_pieces():
    colours = np.random.default_rng(0).choice(["red", "blue", "teal", "grey", None], 12_000).tolist()
    body = json.dumps({"rows": [{"a": at, "b": colour} for at, colour in enumerate([*colours, "last"])]})
    assert outcome(in_pieces, MIXED, body) == outcome(by_the_schema, MIXED, body)
    assert len(in_pieces(MIXED, body.encode()).unseen[1]) == 4


def test_positions_count_through_the_chunks(server):
    rows = [[PATIENT[0] + index / 100, *PATIENT[1:]] for index in range(700)]
    for index in (0, 300, 699):
        rows[index][2] = None
    rows[500][3] = 400
    body = {"rows": rows, "alphas": [0.1, 0.001], "bounds": {"upper": 900}}
    answer = server.http.post(COLUMNS, json=body)
    assert server.http.post(COLUMNS, json=body).content == answer.content
    columns = answer.json()
    results = server.http.post("/v1/models/diabetes/predict-batch", json=body).json()["results"]
    assert columns["lower"] == [result["lower"] for result in results]
    assert [result["row"] for result in results] == [row for row in range(700) for _ in range(2)]
    positions = {warning["code"]: warning["positions"] for warning in columns["warnings"]}
    assert positions["missing_value"] == [0, 1, 600, 601, 1398, 1399]
    assert {1000, 1001} <= set(positions["far_query"])
    assert positions["alpha_too_small"] == list(range(1, 1400, 2))
    assert results[600]["warnings"][0]["message"].startswith("rows[300] has no value for 'bmi'")


def test_refusals_name_the_place(server, guarded):
    for body, code, place in (
        ({"rows": [PATIENT], "detail": "path"}, "invalid_request", "detail: unknown field"),
        ({"rows": [PATIENT[1:]] * 2}, "wrong_length", "rows[0] has 9 cells"),
        ({"rows": [PATIENT] * 400 + [["old", *PATIENT[1:]]]}, "invalid_cell", "rows[400], column 'age'"),
    ):
        assert place in problem(server.http.post(COLUMNS, json=body), 422, code)
    huge = server.http.post(COLUMNS, json={"rows": [PATIENT] * 400 + [[1e300] * 10]})
    assert "Row 400" in huge.json()["detail"]
    many = guarded.http.post(COLUMNS, json={"rows": [PATIENT] * 7}, headers=PREDICT)
    assert "max_batch_size" in problem(many, 422, "limit_exceeded")
