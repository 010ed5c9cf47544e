"""The bodies of `predict-batch` and `predict-columns`, and batches of many chunks."""

import json

import numpy as np
import pytest

from conformald.modeling import BatchRequest
from conformald.service import InvalidBody
from conformald.service.parsing import parse
from conformald.service.tasks.batch_bodies import parse_batch
from service_tests.api.helpers import PATIENT, PREDICT, problem

COLUMNS = "/v1/models/diabetes/predict-columns"


def outcome(read, body):
    try:
        request = read(BatchRequest, body.encode())
    except InvalidBody as error:
        return error.code, error.detail, error.problems
    return dict(request) | {
        "rows": [row.tolist() if isinstance(row, np.ndarray) else row for row in request.rows]
    }


@pytest.mark.parametrize(
    "rows",
    [
        *("[]", "[[]]", "[[1, 2], [3]]", "[[1], 2]", "[1, 2]", '["ab"]', "{}", "null", '[{"a": 1}]'),
        *("[[1, [2]]]", "[[1, []], [3, [4, 5]]]", "[[[1, 2]]]", "[[1, true]]", "[[1, null]]", '[[1, "2"]]'),
        *("[[NaN]]", "[[1e999]]", f"[[{10**30}]]", f"[[{10**400}]]", "[[9007199254740993, -0.0, 5e-324]]"),
        *('[[1]], "rows": [[2]]', '[[1]], "alphas": [2]', '[[1]], "alphas": [[0.1]]', '[[1]], "alpha": 0.1'),
        *('[[1]], "side": "["', '[[1]], "bounds": {"lower": 1, "lower": 2}', "[[1]]} {", "[[1]], "),
    ],
)
def test_the_quick_parser_agrees_with_the_schema(rows):
    body = f'{{"rows": {rows}}}'
    assert outcome(parse_batch, body) == outcome(parse, body)


def test_rows_of_numbers_become_one_matrix():
    body = json.dumps({"alphas": [0.2], "rows": [[1, 2.5], [3, 1e-9]], "bounds": {"lower": 0}})
    assert parse_batch(BatchRequest, body.encode()).rows.shape == (2, 2)
    assert outcome(parse_batch, body) == outcome(parse, body)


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
    assert "rows[400]" in huge.json()["detail"]
    many = guarded.http.post(COLUMNS, json={"rows": [PATIENT] * 7}, headers=PREDICT)
    assert "max_batch_size" in problem(many, 422, "limit_exceeded")
