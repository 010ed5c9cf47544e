import gzip
import io
import json
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from conformald.errors import Interrupted, LimitExceeded
from conformald.interrupt import interruptible
from conformald.tables import TableLimits, from_arrays, from_records
from service_tests.tables.samples import as_workbook, saved

NAMES = ["a", "b", "c", "price"]
MATRIX = np.random.default_rng(0).normal(size=(3500, 4))
ROWS = MATRIX.tolist()
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [NAMES, *rows])


FILES = {
    "small csv": (20, as_csv(ROWS[:20])),
    "large csv": (3500, as_csv(ROWS)),
    "json lines": (20, "\n".join(map(json.dumps, RECORDS[:20]))),
    "parquet": (3500, saved(lambda out: pq.write_table(pa.Table.from_pylist(RECORDS), out))),
    "xlsx": (20, as_workbook({"Data": [NAMES, *ROWS[:20]]})),
    "npz": (3500, saved(lambda out: np.savez_compressed(out, X=MATRIX[:, :3], y=MATRIX[:, 3]))),
    "gzip": (20, gzip.compress(as_csv(ROWS[:20]).encode())),
}


@pytest.mark.parametrize("source", [*FILES, "arrays", "records"])
def test_a_table_at_the_limits_is_read_and_one_past_them_is_refused(read, source):
    height, content = FILES.get(source, (len(ROWS), None))
    build = {
        "arrays": lambda limits: from_arrays([row[:3] for row in ROWS], MATRIX[:, 3], limits=limits),
        "records": lambda limits: from_records(RECORDS, "price", limits),
    }.get(source, lambda limits: read(content, limits=limits))
    exact = {"max_rows": height, "max_columns": 3, "max_cells": 3 * height}
    np.testing.assert_allclose(build(TableLimits(**exact)).cells, MATRIX[:height, :3], rtol=1e-14)
    for name, size in exact.items():
        with pytest.raises(LimitExceeded, match=name):
            build(TableLimits(**{name: size - 1}))


@pytest.mark.parametrize("source", ["parquet", "xlsx", "npz", "gzip"])
def test_a_compressed_file_is_refused_by_its_expanded_size(read, source):
    with pytest.raises(LimitExceeded, match="max_expanded_bytes"):
        read(FILES[source][1], limits=TableLimits(max_expanded_bytes=1000))


@pytest.mark.parametrize("shape", [(1_000_000, 20), (814, 73_570)])
def test_the_default_limits_admit_the_largest_intended_tables(shape):
    assert from_arrays(np.zeros(shape), np.zeros(shape[0])).cells.shape == shape


def with_members(content, members):
    def write(out):
        with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(out, "w") as archive:
            for name, data in ({name: source.read(name) for name in source.namelist()} | members).items():
                archive.writestr(name, data)

    return saved(write)


def with_sheet(rows, strings=""):
    members = {
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
        "xl/sharedStrings.xml": f"<sst>{strings}</sst>",
    }
    return with_members(FILES["xlsx"][1], members)


def test_an_npz_is_refused_by_the_shape_it_declares(read):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**5)}
    member = saved(lambda out: np.lib.format.write_array_header_1_0(out, header))
    with pytest.raises(LimitExceeded, match="max_cells"):
        read(with_members(FILES["npz"][1], {"X.npy": member}))


@pytest.mark.parametrize(
    "far_row",
    [
        '<row r="5000"><c r="ALL5000"><v>1</v></c></row>',
        f'<row r="5000">{"<c/>" * 999}<c><v>1</v></c></row>',
    ],
    ids=["by reference", "by position"],
)
def test_a_stray_cell_far_from_the_table_is_refused_before_the_sheet_is_allocated(read, far_row):
    content = with_sheet(f'<row r="1"><c r="A1"><v>1</v></c></row>{far_row}')
    with pytest.raises(LimitExceeded, match="max_sheet_cells"):
        read(content, limits=TableLimits(max_sheet_cells=10**6))


def test_a_far_cell_with_only_a_format_does_not_count(read):
    def format_far_cell(book):
        book["Data"]["ALL5000"].number_format = "0.00"

    content = as_workbook({"Data": [NAMES, *ROWS[:3]]}, format_far_cell)
    assert read(content, limits=TableLimits(max_sheet_cells=100)).cells.shape == (3, 3)


def test_copies_of_a_shared_string_count_as_expanded_bytes(read):
    rows = "".join(f'<row r="{i}"><c r="A{i}" t="s"><v>0</v></c></row>' for i in range(1, 201))
    content = with_sheet(rows, f"<si><t>{'x' * 10_000}</t></si>")
    with pytest.raises(LimitExceeded, match="max_expanded_bytes"):
        read(content, limits=TableLimits(max_expanded_bytes=10**6))


@pytest.mark.parametrize("source", FILES)
def test_reading_can_be_interrupted(read, source):
    def stop():
        raise Interrupted("deadline", "Out of time.")

    with interruptible(stop), pytest.raises(Interrupted):
        read(FILES[source][1])
