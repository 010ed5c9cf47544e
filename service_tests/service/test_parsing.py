import json
import random
import tracemalloc

import numpy as np
import pytest

from conformald.errors import InvalidInput, LimitExceeded
from conformald.modeling import BatchRequest, ObservationsRequest, PredictRequest
from conformald.schemas.datasets import DatasetRequest
from conformald.service import outline, parsing
from conformald.service.parsing import measure, parse
from conformald.tables import TableLimits, from_arrays, from_records
from service_tests.service.helpers import body

TEXTS = ["a,b", '"', "\\", '\\"]', "[{", "é\n", "\\\\", ""]


@pytest.fixture
def small_pieces(monkeypatch):
    for module in outline, parsing:
        monkeypatch.setattr(module, "PIECE_BYTES", 7)


def outcome(read):
    try:
        return read().model_dump()
    except (ValueError, InvalidInput):
        return "refused"


def test_a_body_in_pieces_reads_as_it_does_whole_even_if_damaged(small_pieces):
    draw, sound = random.Random(0), 0
    for _ in range(600):
        cells = [[draw.choice([*TEXTS, 1.5, -2, None, True]) for _ in range(2)] for _ in range(6)]
        rows = [
            row if draw.random() < 0.5 else dict(zip(draw.sample(TEXTS, 2), row, strict=True))
            for row in cells
        ]
        text = bytearray(
            json.dumps({"alphas": [0.1, 0.2], "rows": rows}, indent=draw.choice([None, 1])).encode()
        )
        assert measure(bytes(text)) == (6, 12)
        for _ in range(draw.randrange(3)):
            place = draw.randrange(len(text))
            text[place : place + draw.randrange(2)] = draw.choice(
                [b"", *(bytes([b]) for b in b'[]{},"\\ :1')]
            )
        whole = outcome(lambda text=text: BatchRequest.model_validate_json(text))
        assert outcome(lambda text=text: parse(BatchRequest, bytes(text))) == whole, text
        sound += whole != "refused"
    assert 200 < sound < 500


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b'{"rows": [[1], [2], [3], [4], [[5]]]}', r"rows\[4\]"),
        (b'{"rows": [[1], [2], [3],            ]}', "Invalid JSON"),
        (b'{"rows": [[1], [2], [3]], "more": [1, 2, 3]}', "more: unknown field"),
        (b'{"rows": [[1], [2], [3]', "ends before"),
    ],
)
def test_a_fault_in_a_later_piece_is_named(small_pieces, text, message):
    with pytest.raises(InvalidInput, match=message):
        parse(BatchRequest, text)


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("schema", "fields"),
    [
        (DatasetRequest, {"X": [[1]] * 300_001, "y": [1] * 300_001}),
        (ObservationsRequest, {"records": [{"y": 1}] * 300_001}),
        (BatchRequest, {"rows": [[1]], "alphas": [0.1] * 300_001}),
        (BatchRequest, {"rows": [[1], *[123] * 290_000]}),
        (BatchRequest, {"rows": [[[]] * 300_000]}),
        (PredictRequest, {"x": [1] * 1_000_001}),
        (PredictRequest, {f"field{j}": 1 for j in range(100_000)}),
    ],
)
def test_a_large_body_is_refused_without_becoming_objects(schema, fields):
    text = body(**fields)

    def refuse():
        with pytest.raises((InvalidInput, LimitExceeded)):
            parse(schema, text, lambda rows, _: TableLimits(max_rows=300_000).check_shape(rows, 1))

    assert peak_of(refuse) < 4 * len(text)


def test_a_dataset_in_pieces_is_the_table_that_it_is_whole():
    draw = np.random.default_rng(0)
    X = [[float(x), str(draw.choice(TEXTS[:5])), None if x < 0 else 2] for x in draw.normal(size=20_000)]
    y = draw.normal(size=len(X)).tolist()
    records = [
        {"x0": a, "x1": b, "y": target} | ({"x2": c} if c else {})
        for (a, b, c), target in zip(X, y, strict=True)
    ]
    arrays = parse(DatasetRequest, body(X=X, y=y), lazy=True)
    named = parse(DatasetRequest, body(records=records, target="y"), lazy=True)
    for table in from_arrays(arrays.X, arrays.y), from_records(named.records, "y"):
        labels = table.columns[1].categories
        assert [[a, labels[int(b)], c if c == 2 else None] for a, b, c in table.cells.tolist()] == X
        assert table.target.tolist() == y
