import gzip
import json
import pickle
import random
import re
import subprocess
import sys
import zipfile
from datetime import datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from conformald.errors import ConformaldError, InvalidInput
from conformald.tables import ReadOptions, preview_file, read_rows
from service_tests.tables.samples import (
    HEADER,
    ROWS,
    as_text,
    as_workbook,
    assert_is_the_sample,
    messages,
    saved,
)

RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
JSON_LINES = "".join(json.dumps(record, default=str) + "\n" for record in RECORDS)
SHEET = [HEADER, *ROWS]


def parquet(table):
    return saved(lambda out: pq.write_table(table, out, row_group_size=4))


def npz(**arrays):
    return saved(lambda out: np.savez(out, **arrays))


def zipped(out):
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("houses.csv", as_text())


FILES = {
    "json lines": JSON_LINES.encode(),
    "json lines in utf-16": f"// export\n\n{JSON_LINES}".encode("utf-16"),
    "json array": json.dumps(RECORDS, default=str, indent=1).encode(),
    "json records": json.dumps({"records": RECORDS}, default=str).encode(),
    "parquet": parquet(pa.Table.from_pylist(RECORDS)),
    "xlsx": as_workbook({"Data": SHEET}),
    "xlsx with title and totals": as_workbook(
        {"Data": [[], [None, "Sales"], [], *([None, *row] for row in SHEET), [None, "Total", 5000]]}
    ),
    "xlsx with an error cell": as_workbook({"Data": SHEET}, lambda book: book["Data"].cell(4, 2, "#DIV/0!")),
    "xlsx all text": as_workbook({"Data": [line.split(",") for line in as_text().splitlines()]}),
    "xlsx after notes": as_workbook({"Notes": [["Read me"]], "Codes": [["a", "b"], [1, 2]], "Data": SHEET}),
    "gzip": gzip.compress(as_text().encode()),
    "zip": saved(zipped),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_table(read, name):
    assert_is_the_sample(read(FILES[name]))


@pytest.mark.parametrize("name", ["json lines", "parquet", "xlsx", "gzip", "zip", "npz"])
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, name):
    content = FILES.get(name) or npz(X=np.eye(3), y=np.ones(3))
    generator, refusals = random.Random(0), 0
    for _ in range(40):
        start = generator.randrange(len(content))
        try:
            read(content[:start] + generator.randbytes(3) + content[start + generator.choice([3, 99]) :])
        except ConformaldError:
            refusals += 1
    assert refusals


def test_sheets_that_both_have_the_target_need_a_choice(read, write):
    content = as_workbook({"2023": SHEET[:3], "Final": SHEET})
    with pytest.raises(InvalidInput, match=r"'2023', 'Final'.*Pass sheet"):
        read(content)
    for sheet in ("final", "2"):
        assert_is_the_sample(read(content, sheet=sheet))
    with pytest.raises(InvalidInput, match="no sheet 'Draft'"):
        read(content, sheet="Draft")
    preview = preview_file(write(content))
    assert (preview.sheets, preview.n_rows) == (("2023", "Final"), 6)
    assert "'Final'" in messages(preview, "sheet_chosen")


def test_a_merged_cell_fills_the_rows_it_spans(read):
    rows = [
        [],
        [None, "city", "price"],
        [None, "Bern", 1],
        [None, None, 2],
        [None, "Chur", None],
        [None, None, 4],
    ]
    table = read(as_workbook({"Data": rows}, lambda book: book["Data"].merge_cells("B3:B4")))
    np.testing.assert_array_equal(table.cells[:, 0], [0, 0, np.nan])
    assert "row 5" in messages(table, "missing_target")


def test_formulas_without_results_are_explained(read):
    with pytest.raises(InvalidInput, match="formulas"):
        read(as_workbook({"Data": [["a", "price"], [1, "=A2*2"], [2, "=A3*2"]]}))


def test_parquet_types(read):
    noon = pa.array([datetime(1970, 1, 2, 12)] * 3, pa.timestamp("ns", "Asia/Tokyo"))
    columns = {
        "kind": pa.array(["b", "a", None]).dictionary_encode(),
        "exact": [Decimal("1.25")] * 3,
        "when": noon,
        "tags": [[1], [], [2]],
        "__index_level_0__": [4, 9, 2],
        "price": [1, 2, 3],
    }
    table = read(parquet(pa.table(columns)))
    np.testing.assert_array_equal(table.cells[:, :3], [[1, 1.25, 1.5], [0, 1.25, 1.5], [np.nan, 1.25, 1.5]])
    assert [column.name for column in table.columns if column.left_out] == ["tags", "__index_level_0__"]


def test_json_lines_may_gain_keys_and_text_late(read):
    lines = ['{"a": 1, "price": 2}\n'] * 50_000 + ['{"b": true, "a": "2.5", "price": 3}\n']
    table = read("".join(lines))
    np.testing.assert_array_equal(table.cells[[0, -1]], [[1, np.nan], [2.5, 1]])


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, np.float32, lambda x: x.astype(">i2")])
def test_npz_in_any_type_and_order(read, convert):
    matrix = np.arange(12.0).reshape(4, 3)
    content = npz(X=convert(matrix), y=[[1], [np.nan], [3], [4]], feature_names=["a", "b", "é"])
    table = read(content, None)
    np.testing.assert_array_equal(table.cells, matrix[[0, 2, 3]])
    assert [column.name for column in table.columns] == ["a", "b", "é"]
    assert (table.target_name, table.target.tolist()) == ("y", [1, 3, 4])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npz(X=np.array([[{}]]), y=[1]), "would need unpickling"),
        (npz(X=[[1]], y=[1], feature_names=np.array(["a"], object)), "would need unpickling"),
        (npz(data=[[1]]), "no array X"),
        (npz(X=[[1]]), "no array y"),
        (npz(X=[[1]], y=[[1, 2]]), "y[0] has 2 values"),
        (npz(X=[[1], [np.inf]], y=[1, 2]), "X[1], column 'x0' is not a finite number"),
        (npz(X=[[1j]], y=[1]), "real numbers"),
        (pickle.dumps(RECORDS), "is a pickle"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old Excel workbook"),
        (bytes(range(256)), "binary data"),
        (b"<html><table>", "HTML"),
        (b'--x\r\nContent-Disposition: form-data; name="file"\r\n', "--data-binary"),
        (gzip.compress(FILES["gzip"]), "compressed twice"),
        (FILES["xlsx"][:-100], "cut short"),
        (JSON_LINES + '{"city": ', "Line 7 is not valid JSON"),
        ('{"price": 1, "price": 2}', "same key twice"),
        ('{"price": 1, "a": {"b": 1}}', "Line 1 has an object under 'a'"),
        ('{"price": Infinity}', "line 1, column 'price' is not a finite number"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "file",
)
def test_a_refusal_names_its_cause(read, content, message):
    with pytest.raises(InvalidInput, match=re.escape(message)):
        read(content)


def test_a_preview_shows_cells_as_read(write):
    path = write("ref;size;new;sold\n A1 ;1.234,5;ja;31.01.2024\nB2;;nein;\n")
    preview = preview_file(path, ReadOptions(text_columns=("ref",)))
    assert (preview.format, preview.n_rows) == ("csv", 2)
    assert [column.type for column in preview.columns] == ["text", "number", "boolean", "date"]
    assert preview.rows == [["A1", 1234.5, True, "2024-01-31"], ["B2", None, False, None]]
    assert preview_file(write(npz(X=[[1, 2]], y=[3]))).rows == [[1, 2, 3]]


def test_rows_to_predict_keep_their_text(write):
    lines = ["zip;size;new;sold", "01234;1.234,5;yes;31.01.2024", "98765;n/a;no;", "55555;3;;", "1;big;no;"]
    result = read_rows(write("\n".join(lines)))
    assert result.names == ["zip", "size", "new", "sold"]
    assert result.rows == [
        ["01234", 1234.5, "yes", "2024-01-31"],
        [98765, None, "no", None],
        [55555, 3, None, None],
        [1, "big", "no", None],
    ]


@pytest.mark.parametrize("copies", [1, 2500])
def test_rows_to_predict_are_parsed_only_where_the_model_has_numbers_and_dates(write, copies):
    lines = "1.10,50%,5 kg,01/02/2024,20240131,$2.50,31/01/2024\n1.1,,3 m,,20240201,3,\n"
    path = write("version,share,note,seen,code,Cost,sold\n" + lines * copies)
    types = {"version": "category", "share": "category", "code": "number", "cost": "number", "sold": "date"}
    first, second = read_rows(path, types=types).rows[:2]
    assert first[:4] + first[5:] == ["1.10", "50%", "5 kg", "01/02/2024", 2.5, "2024-01-31"]
    assert second[:4] + second[5:] == ["1.1", None, "3 m", None, 3, None]
    assert float(first[4]) == 20240131


def test_heavy_readers_are_imported_only_when_needed(write):
    script = (
        "import pathlib, sys; from conformald.tables import read_file;"
        "read_file(pathlib.Path(sys.argv[1]), 'price');"
        "print(list({'pyarrow', 'python_calamine', 'charset_normalizer'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, write(as_text())], text=True) == "[]\n"
