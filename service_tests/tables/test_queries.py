import re
from datetime import date

import numpy as np
import pytest

from conformald.errors import InvalidInput
from conformald.tables import Column, KnownColumns, encode_arrays, encode_records, encode_rows, show_cell
from service_tests.tables.samples import days, messages

NUMERIC = KnownColumns([Column("a", "number"), Column("b", "number")])
MIXED = KnownColumns(
    [
        Column("size", "number"),
        Column("colour", "category", categories=("007", "blue", "red")),
        Column("new", "boolean"),
        Column("sold", "date"),
    ],
    ["id", "size", "colour", "new", "sold"],
    "price",
)
ROW = {"size": 2.5, "colour": "red", "new": True, "sold": "2024-01-31"}
ENCODED = [2.5, 2, 1, days(date(2024, 1, 31))]


def test_the_order_of_keys_does_not_matter():
    encoded = encode_rows(NUMERIC, [{"a": 1, "b": 2}, {"b": 2, "a": 1}, [1, 2]])
    assert encoded.cells.tolist() == [[1, 2]] * 3
    assert not encoded.row_notices


@pytest.mark.parametrize(
    "row",
    [
        ROW,
        list(ROW.values()),
        ["an id", *ROW.values()],
        {**ROW, "id": [], "price": 3},
        {" SIZE": "2,5", "Colour": " Red ", "new": "yes", "sold": "31/01/2024"},
    ],
)
def test_every_form_of_a_row_is_the_same_row(row):
    encoded = encode_rows(MIXED, [row])
    assert encoded.cells.tolist() == [ENCODED]
    assert not encoded.unseen


def test_a_number_finds_the_category_that_spells_it():
    assert encode_rows(MIXED, [{**ROW, "colour": 7}]).cells[0, 1] == 0


def test_cells_are_shown_as_they_are_given():
    assert [show_cell(*pair) for pair in zip(MIXED.used, ENCODED, strict=True)] == list(ROW.values())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"a": 1, "bb": 2}, "x has the unknown column 'bb'. Did you mean 'b'?"),
        ({"a": 1}, "x lacks 'b'."),
        ([1, 2, 3], "x has 3 cells."),
    ],
)
def test_a_row_that_does_not_fit_is_refused_with_the_expected_columns(row, message):
    with pytest.raises(InvalidInput, match=re.escape(f"{message} The model expects 2 columns: 'a', 'b'")):
        encode_rows(NUMERIC, [row], field="x")


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *[("size", cell) for cell in (float("nan"), float("inf"), 10**400, "inf", "large", "1,234", [1])],
        *[("sold", cell) for cell in ("01/02/2024", 45000, "2024-02-30")],
        ("new", "maybe"),
        ("colour", {}),
    ],
)
def test_a_cell_in_doubt_is_refused_by_row_and_column(name, cell):
    with pytest.raises(InvalidInput, match=re.escape(f"rows[11], column '{name}'")):
        encode_rows(MIXED, [ROW, {**ROW, name: cell}], first_row=10)


def test_a_null_is_missing_and_reported_for_its_row():
    encoded = encode_rows(MIXED, [ROW, dict.fromkeys(ROW)])
    assert np.isnan(encoded.cells[1]).all()
    assert [(row, notice.code) for row, (notice,) in encoded.row_notices.items()] == [(1, "missing_value")]


def test_unseen_categories_get_new_codes_and_a_warning():
    encoded = encode_rows(MIXED, [{**ROW, "colour": colour} for colour in ("green", "red", "pink", "green")])
    assert encoded.cells[:, 1].tolist() == [3, 2, 4, 3]
    assert encoded.unseen == {1: ("green", "pink")}
    assert list(encoded.row_notices) == [0, 2, 3]
    assert encoded.row_notices[2][0].code == "unseen_category"
    assert "'pink'" in encoded.row_notices[2][0].message


def test_observations_in_both_forms_drop_null_targets():
    arrays = encode_arrays(NUMERIC, [[2, 1], [4, 3], [6, 5]], [7, None, 9], ["b", "a"])
    records = encode_records(NUMERIC, [{"a": a, "b": a + 1, "Y": y} for a, y in [(1, 7), (3, None), (5, 9)]])
    for rows, place in (arrays, "X[1]"), (records, "records[1]"):
        assert rows.cells.tolist() == [[1, 2], [5, 6]]
        assert (rows.target.tolist(), rows.kept.tolist()) == ([7, 9], [0, 2])
        assert place in messages(rows, "missing_target")


def test_observations_need_the_models_own_target():
    with pytest.raises(InvalidInput, match="one of the model's features"):
        encode_records(NUMERIC, [{"a": 1, "b": 2, "y": 3}], "a")
    with pytest.raises(InvalidInput, match=re.escape("target of records[0] 'y'")):
        encode_records(NUMERIC, [{"a": 1, "b": 2}])
