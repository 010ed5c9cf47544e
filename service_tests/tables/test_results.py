import csv
import datetime
import io
import math

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conformald.notices import Notice
from conformald.tables.results import ResultWriter, SetColumns
from conformald.tables.spreadsheet import _inert, csv_lines

INF = math.inf
SETS = SetColumns(
    [0.1, 0.5],
    None,
    np.array([1.0, 1.0, -2.5, -2.5]),
    np.array([-INF, 0.1 + 0.2, -9.0, INF]),
    np.array([INF, 2.0, INF, -INF]),
    np.array([0.0, 1e-7, INF, 0.0]),
    np.zeros(4),
    ["everywhere", "everywhere", "searched", "everywhere"],
    {2: [(-9.0, -1.0), (3.0, INF)], 3: []},
    {2: (-9.0, 9.0)},
    {Notice("missing_value", "a"): [2, 3], Notice("far_query", "b"): [2], Notice("far_query", "c"): [2]},
)


def written(cells, format="csv", blocks=1):
    file = io.BytesIO()
    with ResultWriter(file, format) as writer:
        for _ in range(blocks):
            writer.write(pa.record_batch(cells), SETS)
    return file.getvalue()


def test_each_row_and_alpha_has_a_line():
    assert written({"id": ["007", None]}).decode().splitlines() == [
        "id,alpha,prediction,lower,upper,set,encloses,slack,max_gap,warnings",
        '007,0.1,1,,,"(-inf, inf)",everywhere,0,0,',
        '007,0.5,1,0.30000000000000004,2,"[0.30000000000000004, 2]",everywhere,1e-7,0,',
        ',0.1,-2.5,-9,,"[-9, -1] or [3, inf)",searched,,0,far_query missing_value',
        ",0.5,-2.5,,,empty,everywhere,0,0,missing_value",
    ]


def test_the_added_columns_keep_clear_of_the_file_s_own():
    header = written({"Lower": [1, 2], "=a": [3, 4]}).decode().splitlines()[0]
    assert header.startswith("Lower,'=a,conformal_alpha,conformal_prediction,")
    assert written({}).startswith(b"alpha,prediction,")


def test_parquet_keeps_types_and_text_as_they_are():
    cells = {"note": ["=1+1", "b"], "day": [datetime.date(2024, 1, 31), None], "tags": [[1], []]}
    table = pq.read_table(io.BytesIO(written(cells, "parquet", blocks=3)))
    assert table.num_rows == 12
    assert table.select(list(cells)).take([0, 2]).to_pydict() == cells
    assert table["upper"].to_pylist()[:4] == [None, 2.0, None, None]


def test_a_parquet_file_that_failed_does_not_open(tmp_path, monkeypatch):
    monkeypatch.setattr("conformald.tables.results._ROW_GROUP_BYTES", 1)
    with (
        pytest.raises(KeyError),
        (tmp_path / "out").open("wb") as file,
        ResultWriter(file, "parquet") as writer,
    ):
        writer.write(pa.record_batch({"a": [1, 2]}), SETS)
        raise KeyError
    with pytest.raises(pa.ArrowInvalid):
        pq.read_table(tmp_path / "out")


def through_csv(*columns):
    text = csv_lines(pa.record_batch(list(map(pa.array, columns)), list("abcdef"[: len(columns)])))
    return list(csv.reader(io.StringIO(text.to_pybytes().decode())))


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("=SUM(A1)", "'=SUM(A1)"),
        ("-1+1", "'-1+1"),
        (" @x", "' @x"),
        ("a;=1", "a;'=1"),
        ("\t=1", "\\t=1"),
        ("a\n", "a\\n"),
        ('say "a, b"', 'say "a, b"'),
        ("-1,5", "-1,5"),
        ("é", "é"),
    ],
)
def test_text_stays_text(cell, expected):
    assert through_csv([cell], pa.array([cell]).dictionary_encode()) == [[expected, expected]]


def test_any_type_of_column_is_written():
    found = through_csv([True], [b"\xff"], [{"a": ["=x"]}], [datetime.date(2024, 1, 31)], [None], [-3])
    assert found == [["true", "ff", '{"a": ["=x"]}', "2024-01-31", "", "-3"]]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text(' \t\n\r";,=+-@1.ea[＝\u2028', max_size=5), min_size=1, max_size=30))
def test_no_cell_slips_past_the_quick_check(cells):
    assert through_csv(cells, cells) == [[_inert(cell)] * 2 for cell in cells]
