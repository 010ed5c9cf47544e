import json
import re

import numpy as np
import pytest

from conformald.errors import InvalidInput
from conformald.tables import from_arrays, from_records
from service_tests.tables.samples import HEADER, ROWS, assert_is_the_sample, messages

CELLS = json.loads(json.dumps(ROWS, default=str))


def test_records_are_typed_whatever_the_order_of_their_keys():
    records = [dict(zip(HEADER, row, strict=True)) for row in CELLS]
    records[1] = dict(reversed(records[1].items()))
    del records[2]["area"]
    assert_is_the_sample(from_records(records, " Price"))


def test_arrays_give_the_same_table_as_records():
    table = from_arrays([row[:-1] for row in CELLS], [row[-1] for row in CELLS], HEADER[:-1])
    records = from_records([dict(zip(HEADER, row, strict=True)) for row in CELLS], "price")
    assert table.columns == records.columns
    np.testing.assert_array_equal(table.cells, records.cells)


def test_a_null_feature_is_missing_and_reported():
    table = from_arrays([[1, None], [2, 5]], [1, 2])
    np.testing.assert_array_equal(table.cells, [[1, np.nan], [2, 5]])
    assert [(column.name, column.missing) for column in table.columns] == [("x0", 0), ("x1", 1)]
    assert "1 in 'x1'" in messages(table, "missing_values")


def test_a_null_target_drops_its_row_and_any_category_only_it_had():
    table = from_arrays([["b"], ["a"], ["c"]], [1, None, 3])
    assert table.target.tolist() == [1, 3]
    assert table.columns[0].categories == ("b", "c")
    assert table.cells.tolist() == [[0], [1]]
    assert "X[1]" in messages(table, "missing_target")


@pytest.mark.parametrize("literal", ["NaN", "Infinity", "-Infinity", "1e999", "1" + "0" * 400])
def test_a_number_that_is_not_finite_is_refused_by_place(literal):
    bad = json.loads(literal)
    for place, build in {
        "X[1][0]": lambda: from_arrays([[1, 2], [bad, 3]], [1, 2]),
        "y[1]": lambda: from_arrays([[1], [2]], [1, bad]),
        "records[1]['a']": lambda: from_records([{"a": "x", "y": 1}, {"a": bad, "y": 2}], "y"),
    }.items():
        with pytest.raises(InvalidInput, match=re.escape(f"{place} is not a finite number")):
            build()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2], [3]], [1, 2]), "X[1] has 1 cell, but X[0] has 2"),
        (([], []), "X has no rows"),
        (([[1], [2]], [[1, 2], [3, 4]]), "y[0] has 2 values"),
        ((np.ones((2, 1)), np.ones((2, 2))), "y[0] has 2 values"),
        (([[1], [2]], [1]), "X has 2 rows but y has 1 value"),
        (([1, 2], [1, 2]), "X[0] is 1; X is a list of rows"),
        (([[[1]]], [1]), "X[0][0] is a list"),
        (("text", [1]), "X is 'text'"),
        (([[1], [2]], [None, None]), "No row has a value for the target"),
        (([[1], [2]], ["low", "high"]), "holds text, such as 'high', 'low'"),
        (([[1, 2]], [1], ["a"]), "must list 2 names"),
        (([[1, 2]], [1], ["a", "a "]), "feature_names[1]"),
    ],
)
def test_malformed_arrays_are_refused_by_place(arguments, message):
    with pytest.raises(InvalidInput, match=re.escape(message)):
        from_arrays(*arguments)


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ([], "records has no rows"),
        ([{"price": 1}, [1]], "records[1] is a list"),
        ([{"a": 1, "prize": 2}], "Did you mean 'prize'?"),
        ([{"Price": 1, "PRICE": 2}], "could be any of 'Price', 'PRICE'"),
    ],
)
def test_malformed_records_are_refused_by_place(records, message):
    with pytest.raises(InvalidInput, match=re.escape(message)):
        from_records(records, "price")


def test_a_numpy_matrix_is_shared_and_never_modified():
    matrix = np.array([[1.0, 2.0], [3.0, np.nan], [5.0, 6.0]])
    matrix.flags.writeable = False
    assert np.shares_memory(from_arrays(matrix, np.arange(3)).cells, matrix)
    table = from_arrays(matrix, np.array([np.nan, 1, 2]))
    np.testing.assert_array_equal(table.cells, matrix[1:])


def test_a_feature_that_counts_the_rows_is_kept_unless_it_is_named_as_an_id():
    table = from_arrays([[i, i] for i in range(6)], list(range(6)), ["dose", "patient_id"])
    assert [column.left_out is None for column in table.columns] == [True, False]


def test_text_that_cannot_be_stored_is_cleaned():
    table = from_records([{"a\ud800": "x\ud800\0", "y": 1}], "y")
    assert (table.columns[0].name, table.columns[0].categories) == ("a", ("x",))
