import gzip
import json
import pickle
import re
from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from conformald.errors import InvalidInput
from conformald.tables import KnownColumns, ReadOptions, encode_columns, encode_rows, read_queries
from service_tests.tables.samples import HEADER, ROWS, as_text, as_workbook, days, messages, saved
from service_tests.tables.test_delimited import LAYOUTS, SPELLINGS
from service_tests.tables.test_formats import FILES, npz


def known_of(table):
    return KnownColumns(table.columns, n_rows=len(table.target), target_spelling=table.target_spelling)


@pytest.fixture
def ask(read, write):
    """The cells of a file of queries, its copied columns, and all that was said of it."""

    def ask(training, queries, block_rows=4, **options):
        known = known_of(read(training) if isinstance(training, str) else training)
        with read_queries(write(queries), known, ReadOptions(**options), block_rows=block_rows) as file:
            blocks = list(file)
        said = {notice.code for block in blocks for notice in block.encoded.notices}
        copied = pa.Table.from_batches([block.cells for block in blocks]).to_pydict()
        cells = np.concatenate([block.encoded.cells for block in blocks])
        return cells, copied, said | {notice.code for notice in file.notices}

    return ask


QUERIES = (
    FILES
    | {name: as_text(**spelling) for name, spelling in SPELLINGS.items()}
    | {name: change(as_text()) for name, (change, _) in LAYOUTS.items()}
)


@pytest.mark.parametrize("name", QUERIES)
def test_the_training_rows_as_queries_are_the_training_cells_in_any_format(read, ask, name):
    table = read(as_text())
    cells, copied, _ = ask(table, QUERIES[name], block_rows=100 if "first" in name else 4)
    np.testing.assert_array_equal(cells, table.cells)
    assert list(copied) == HEADER
    assert copied["area"] == [row[1] for row in ROWS]


@pytest.mark.parametrize("spelling", ["plain", "decimal commas", "all quoted"])
def test_a_long_file_is_read_in_blocks(read, ask, spelling):
    table, text = read(as_text()), as_text(copies=5000, **SPELLINGS[spelling])
    cells, _, _ = ask(table, gzip.compress(text.encode(), 1), block_rows=7000)
    np.testing.assert_array_equal(cells, np.tile(table.cells, (5000, 1)))


def test_a_key_may_first_appear_on_the_last_line(ask):
    lines = '{"a": 1}\n' * 70_000 + '{"a": "2,5", "ref": 12345678901234567891}\n'
    cells, copied, _ = ask("a,price\n1,1\n", lines, block_rows=50_000)
    assert (cells[-1, 0], copied["ref"][0], copied["ref"][-1]) == (2.5, None, "12345678901234567891")


def test_columns_without_names_are_taken_in_order(ask):
    training = "a,b,price\n1,2,3\n"
    assert ask(training, "4,5\n6,7\n", header_row=0)[0].tolist() == [[4, 5], [6, 7]]
    np.testing.assert_array_equal(ask(training, npz(X=[[4, np.nan]]))[0], [[4, np.nan]])
    with pytest.raises(InvalidInput, match="has 3 cells"):
        ask(training, npz(X=[[4, 5, 6]]))
    with pytest.raises(InvalidInput, match="column 'b' is not in the table"):
        ask(training, "a,c\n1,2\n")


MONTH_FIRST = "day,price\n01.26.2023,1\n02.03.2023,2\n"
COMMAS = "a;price\n1.200,5;1\n3;2\n"


@pytest.mark.parametrize(
    ("training", "queries", "options", "values", "said"),
    [
        (MONTH_FIRST, "day\n02.11.2023\n", {}, [days(date(2023, 2, 11))], set()),
        (MONTH_FIRST, "day\n02.11.2023\n", {"date_order": "dmy"}, [days(date(2023, 11, 2))], set()),
        (
            MONTH_FIRST,
            "day\n02/11/2023\n13/11/2023\n",
            {},
            [days(date(2023, 11, 2)), days(date(2023, 11, 13))],
            {"other_spelling"},
        ),
        (COMMAS, "a,ref\n1.200,x\n", {}, [1200], set()),
        (COMMAS, "a,ref\n1.200,x\n2.5,y\n", {}, [1.2, 2.5], {"other_spelling"}),
        ("a,price\n1.5,1\n", "a;ref\n1.200;x\n2,5;y\n", {}, [1200, 2.5], {"other_spelling"}),
        ("a,price\n2 kg,1\n", "a\n3 KG\n4\n", {}, [3, 4], set()),
        ("a,price\n2,1\n", "a\n3 kg\n", {}, [3], {"mixed_units"}),
        ("a,price\n430k,1\n", "a\n1.2m\n", {}, [1_200_000], set()),
        ("a,price\n59:00,1\n1:02:00,2\n", "a\n36:00\n", {}, [0.025], set()),
        ("a,price\n1,1\n2,1\n4+,1\n", "a\n5+\n", {}, [np.nan], {"unreadable_cells", "missing_value"}),
        (
            "a,price\n1,1\n",
            "a\n-9\n",
            {"missing_values": ("-9",)},
            [np.nan],
            {"missing_value", "never_missing"},
        ),
    ],
)
def test_queries_are_read_as_the_training_file_was(ask, training, queries, options, values, said):
    cells, _, codes = ask(training, queries, **options)
    np.testing.assert_array_equal(cells[:, 0], values)
    assert codes == said


@pytest.mark.parametrize(
    ("training", "cell", "message"),
    [
        ("2 kg", "200 lb", "'200 lb', but the training rows are in 'kg'"),
        ("$2", "3 €", "in '$'"),
        ("1:02:03", "1:30", "'1:30'. Give a number"),
        ("2", "large", "'large'. Give a number"),
        ("2", "inf", "not a finite number"),
    ],
)
def test_a_cell_that_training_gives_no_reading_for_is_refused_by_row(ask, training, cell, message):
    with pytest.raises(InvalidInput, match=rf"rows\[5\], column 'a', is.*{re.escape(message)}"):
        ask(f"a,price\n{training},1\n", "a,ref\n" + "1,x\n" * 5 + f"{cell},x\n")


def test_missing_spellings_given_with_the_upload_are_remembered(read):
    table = read(
        "a,b,price\n1,x,1\n-999,tbd,2\n3,NA,3\n", missing_values=("-999", "TBD"), category_columns=("b",)
    )
    rows = [[-999, "tbd"], ["-999.0", "na"], [1, "null"]]
    np.testing.assert_array_equal(
        encode_rows(known_of(table), rows).cells, [[np.nan] * 2, [np.nan, 0], [1, 2]]
    )


def test_lists_and_arrays_of_any_kind_give_the_cells_of_rows(read):
    table = read(as_text())
    known, lists = known_of(table), dict(zip(HEADER, map(list, zip(*ROWS, strict=True)), strict=True))
    arrow = {name: pa.array(cells) for name, cells in lists.items()}
    numpy = {name: np.array(cells) for name, cells in lists.items()} | {
        "area": np.array(lists["area"], float),
        "sold": np.array(lists["sold"], "M8[ns]"),
    }
    coded = {name: pa.chunked_array([cells.dictionary_encode()]) for name, cells in arrow.items()}
    known = KnownColumns(table.columns, target_name="price")
    expected = encode_rows(known, [row[:-1] for row in ROWS])
    for columns in lists, arrow, numpy, coded:
        encoded = encode_columns(known, columns)
        np.testing.assert_array_equal(encoded.cells, table.cells)
        assert encoded.row_notices == expected.row_notices
    assert encode_rows(known, json.loads(json.dumps(known.as_json(expected)))).row_notices.keys() == {2}
    with pytest.raises(InvalidInput, match="one cell a row"):
        encode_columns(known, lists | {"area": [1]})


def test_times_and_durations_are_the_same_days_in_training_and_in_queries(read, ask):
    columns = {"at": [datetime(2024, 3, 9, 7, 11, 13, 17)] * 2, "took": [timedelta(2, 11), timedelta(0, -5)]}
    parquet = saved(lambda out: pq.write_table(pa.table(columns | {"price": [1, 2]}), out))
    table = read(parquet)
    assert table.cells[:, 1].tolist() == [took / timedelta(1) for took in columns["took"]]
    assert "days" in messages(table, "durations")
    np.testing.assert_array_equal(ask(table, parquet)[0], table.cells)
    sheet = as_workbook({"Data": [["at", "took"], ["2024-03-09", timedelta(2, 11)]]})
    assert ask(table, sheet)[0][0, 1] == table.cells[0, 1]


def test_each_warning_is_listed_once_with_its_rows(read):
    known = known_of(read("full,gappy,rare,price\n1,1,,1\n2,,,2\n3,3,3,3\n"))
    encoded = encode_rows(known, [[None, 1, 1], [1, None, None], [1, 1, None], [None, 1, None]], first_row=10)
    assert sorted(
        (n.code, n.message.split("'")[1], rows.tolist()) for n, rows in encoded.notices.items()
    ) == [
        ("missing_value", "full", [0, 3]),
        ("missing_value", "gappy", [1]),
        ("never_missing", "full", [0, 3]),
    ]
    part = pickle.loads(pickle.dumps(encoded.part(2, 4)))
    assert part.row_notices == {1: encoded.row_notices[3]}
    assert part.row_notices[1][0].message.startswith("rows[13] has no value for 'full'")


def test_a_column_that_was_empty_takes_any_value_or_none(read):
    known = known_of(read("a,b,price\n1,,1\n2,,2\n"))
    rows = [{"a": 1}, [1], [1, "2,5"], [1, "yes"], [1, "1970-01-03"], [1, "x"]]
    encoded = encode_rows(known, rows)
    np.testing.assert_array_equal(encoded.cells[:, 1], [np.nan, np.nan, 2.5, 1, 2, 1])
    assert list(encoded.row_notices) == [5]
