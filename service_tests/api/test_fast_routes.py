"""Each route for many rows gives what `predict` gives, one row and one alpha at a time."""

import csv
import io
import json
import math
import re
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tritonclient.http as triton

from service_tests.modeling.helpers import houses

ALPHAS = [0.1, 0.4]
NUMBERS = ("prediction", "lower", "upper", "slack", "max_gap")
HOUSES = {"records": houses(150), "target": "price"}
QUERIES = [{key: cell for key, cell in row.items() if key != "price"} for row in houses(9, seed=1)]
QUERIES[1] |= {"age": None, "colour": None}
QUERIES[3] |= {"area": None}
QUERIES[5] |= {"colour": "mauve"}
QUERIES[7] |= {"area": 600.0}
TWO_PIECES = json.loads((Path(__file__).parents[1] / "cases" / "core.linex-elastic_net.json").read_text())
TWO_PIECES_ROWS = [
    {f"x{j}": cell * size for j, cell in enumerate(TWO_PIECES["query"]["x"])} for size in (0.4, 1)
]
# The model's settings, the options, and something that the sets must show for the case to be worth its name.
CASES = {
    "ridge": ({}, {}, lambda found: "unseen_category" in found["warnings"]),
    "searched": (
        {"loss": {"kind": "logcosh", "gamma": 10}},
        {"epsilon": 1e-5},
        lambda found: found["slack"] > 0,
    ),
    "log": ({"target_transform": "log"}, {}, lambda found: "missing_value" in found["warnings"]),
    "auto": ({"preset": "auto"}, {}, lambda found: found["encloses"] == "everywhere"),
    "one-sided": ({}, {"side": "upper"}, lambda found: found["lower"] == -math.inf),
    "bounds": ({}, {"bounds": {"lower": 330, "upper": 380}}, lambda found: found["upper"] == 380),
    "empty": ({}, {"bounds": {"upper": 340}}, lambda found: not found["set"]),
    "unbounded": ({"group_by": "colour"}, {}, lambda found: found["upper"] == math.inf),
    "adapted": ({}, {"adapt": True}, lambda found: found["effective_alpha"] not in (None, *ALPHAS)),
    "pieces": (TWO_PIECES["model"], {"bounds": {"lower": -14, "upper": 20}}, lambda found: found["set"][2:]),
    "tail": (TWO_PIECES["model"], {}, lambda found: found["encloses"] == "searched"),
}


@pytest.fixture(scope="module", params=CASES)
def case(request, server):
    """The model's path, the rows, the options, and what `predict` answers for each row and alpha."""
    settings, options, is_telling = CASES[request.param]
    dataset, rows = (
        (TWO_PIECES["dataset"], TWO_PIECES_ROWS) if settings is TWO_PIECES["model"] else (HOUSES, QUERIES)
    )
    name = f"fast-{request.param}"
    path = f"/v1/models/{name}"
    server.http.put(f"/v1/datasets/{name}", json=dataset).raise_for_status()
    server.http.put(path, json=settings | {"dataset": name}).raise_for_status()
    if options.get("adapt"):
        server.http.post(f"{path}/observations", json={"records": houses(7, seed=2)}).raise_for_status()
    bodies = [{"x": row, "alpha": alpha, **options} for row in rows for alpha in ALPHAS]
    expected = [of_prediction(posted(server, f"{path}/predict", json=body).json()) for body in bodies]
    assert any(map(is_telling, expected))
    yield name, rows, options, expected
    server.http.delete(path)
    server.http.delete(f"/v1/datasets/{name}")


def posted(server, path, **body):
    response = server.http.post(path, **body)
    assert response.is_success, response.text
    return response


def flat(options):
    bounds = {f"{end}_bound": value for end, value in options.get("bounds", {}).items()}
    return {key: value for key, value in options.items() if key != "bounds"} | bounds


def ends(spans):
    return [
        sign * math.inf if span[end] is None else span[end]
        for span in spans
        for end, sign in (("lower", -1), ("upper", 1))
    ]


def common(fields, pieces, codes):
    """What every route says of a set, in one form."""
    found = {key: fields[key] for key in (*NUMBERS, "encloses")} | {
        "set": pieces,
        "warnings": sorted(set(codes)),
    }
    for key, infinite in (("lower", -math.inf), ("upper", math.inf), ("slack", math.inf)):
        if found[key] is None:
            found[key] = infinite if pieces else -infinite
    return found | {"effective_alpha": fields.get("effective_alpha")}


def of_prediction(answer):
    return common(
        answer | answer["certificate"], ends(answer["intervals"]), [w["code"] for w in answer["warnings"]]
    )


def of_line(line):
    pieces = [float(end) for end in re.findall(r"-?inf|-?\d[^,\])]*", line["set"])]
    return common(line, pieces, line["warnings"].split())


def assert_same(found, expected):
    """A search for several alphas at once stops elsewhere, within the slack."""
    assert len(found) == len(expected)
    for one, other in zip(found, expected, strict=True):
        margin = 1e-7 + sum(each["slack"] for each in (one, other) if each["slack"] < math.inf)
        for key in ("encloses", "warnings", "effective_alpha"):
            assert one[key] == other[key]
        for key in ("lower", "upper", "set"):
            assert one[key] == pytest.approx(other[key], abs=margin, rel=0)
        assert one["prediction"] == pytest.approx(other["prediction"], rel=1e-10)


def batch(server, name, rows, options, alphas=ALPHAS):
    answer = posted(
        server, f"/v1/models/{name}/predict-batch", json={"rows": rows, "alphas": alphas, **options}
    )
    return [of_prediction(result) for result in answer.json()["results"]]


def test_batch(server, case):
    assert_same(batch(server, *case[:3]), case[3])


def test_columns(server, case):
    name, rows, options, expected = case
    body = {"rows": rows, "alphas": ALPHAS, **options}
    answer = posted(server, f"/v1/models/{name}/predict-columns", json=body).json()
    pieces, found = {each["position"]: each["intervals"] for each in answer["pieces"]}, []
    for position in range(len(answer["lower"])):
        fields = {key: answer[key][position] for key in (*NUMBERS, "encloses")}
        fields["effective_alpha"] = (answer["effective_alphas"] or [None] * 2)[position % 2]
        codes = [each["code"] for each in answer["warnings"] if position in each["positions"]]
        found.append(common(fields, ends(pieces.get(position, [fields])), codes))
    assert_same(found, expected)
    assert found == batch(server, name, rows, options)
    assert len({each["message"] for each in answer["warnings"]}) == len(answer["warnings"])


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_file(server, case, format):
    name, rows, options, expected = case
    sent = io.BytesIO()
    if format == "parquet":
        pq.write_table(pa.Table.from_pylist(rows), sent)
    else:
        text = io.StringIO()
        csv.writer(text).writerows([rows[0], *(row.values() for row in rows)])
        sent.write(text.getvalue().encode())
    query = {"alpha": ALPHAS, "format": format, **flat(options)}
    answer = posted(server, f"/v1/models/{name}/predict-file", params=query, content=sent.getvalue())
    if format == "parquet":
        lines = pq.read_table(io.BytesIO(answer.content)).to_pylist()
    else:
        lines = list(csv.DictReader(io.StringIO(answer.text)))
        for line in lines:
            line |= {
                key: float(line[key]) if line.get(key) else None
                for key in (*NUMBERS, "alpha", "effective_alpha")
            }
    assert_same(list(map(of_line, lines)), expected)
    assert [line["alpha"] for line in lines] == ALPHAS * len(rows)
    summary = json.loads(answer.headers["conformald-summary"])
    concerned = {code: [] for each in expected for code in each["warnings"]}
    for position, each in enumerate(expected):
        for code in each["warnings"]:
            concerned[code].append(position // 2)
    assert summary["rows"] == len(rows)
    assert {
        each["code"]: (each["first_row"], each["n_rows"]) for each in summary["warnings"] if each["n_rows"]
    } == {code: (found[0], len(set(found))) for code, found in concerned.items()}


@pytest.mark.parametrize("binary", [False, True])
def test_inference_protocol(server, case, binary):
    name, rows, options, expected = case
    with triton.InferenceServerClient(server.url.removeprefix("http://")) as client:
        metadata, inputs = client.get_model_metadata(name), []
        for tensor in metadata["inputs"]:
            cells = [row[tensor["name"]] for row in rows]
            cells = [cell or "" for cell in cells] if tensor["datatype"] == "BYTES" else cells
            inputs.append(triton.InferInput(tensor["name"], [len(rows)], tensor["datatype"]))
            inputs[-1].set_data_from_numpy(
                np.array(cells, triton.triton_to_np_dtype(tensor["datatype"])), binary
            )
        outputs = [triton.InferRequestedOutput(tensor["name"], binary) for tensor in metadata["outputs"]]
        result = client.infer(name, inputs, outputs=outputs, parameters={"alpha": ALPHAS[1], **flat(options)})
    columns = {}
    for tensor in metadata["outputs"]:
        values = result.as_numpy(tensor["name"]).tolist()
        if tensor["datatype"] == "BYTES":
            values = [value.decode() if binary else value for value in values]
        elif not binary:
            assert np.isfinite(values).all()
            values = [value * math.inf if abs(value) == sys.float_info.max else value for value in values]
        columns[tensor["name"]] = values
    lines = [result.get_response()["parameters"] | line for line in pa.table(columns).to_pylist()]
    assert_same(list(map(of_line, lines)), expected[1::2])
    assert list(map(of_line, lines)) == batch(server, name, rows, options, ALPHAS[1:])
