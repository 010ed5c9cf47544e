from datetime import date
from itertools import permutations

import numpy as np
import pytest

from conformald.errors import InvalidInput
from service_tests.tables.samples import days, messages


@pytest.fixture
def column(read):
    """Reads a table whose one feature, `a`, has these cells."""

    def column(*cells, delimiter=",", **options):
        rows = "".join(f'"{cell}"{delimiter}1\n' for cell in cells)
        return read(f"a{delimiter}price\n{rows}", **options)

    return column


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,234,567", 1234567),
        ("1.234.567,5", 1234567.5),
        ("1'234.5", 1234.5),
        ("12,34,567", 1234567),
        ("0,125", 0.125),
        ("1.234", 1.234),
        ("1,5E+03", 1500),
        (".5", 0.5),
        ("+3", 3),
        ("−3", -3),
        ("3-", -3),
        ("-$3.50", -3.5),
        ("3,50 €", 3.5),
        ("CHF 12", 12),
        ("12 kg", 12),
        ("0.7%", 0.007),
        ("１２", 12),
    ],
)
def test_spellings_of_a_number(column, text, value):
    assert column(text).cells.tolist() == [[value]]


@pytest.mark.parametrize("text", ["1.2.3", "1,2,3", "10-12", "--3", "(3", "1_000", "0x10", "2nd"])
def test_what_only_resembles_a_number_is_a_category(column, text):
    assert column(text).columns[0].categories == (text,)


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31", "2024/1/31", "31.01.2024", "1/31/2024", "31-Jan-24", "January 31st, 2024"),
        *("Wed, 31 Jan 2024", "31. Januar 2024", "2024年1月31日", "2024-01-31T00:00:00Z"),
        *("2024-01-31 02:00+02:00", "1/31/2024 12:00 AM", "30 Jan 2024 19:00 -0500"),
    ],
)
def test_spellings_of_a_date(column, text):
    table = column(text)
    assert (table.columns[0].type, table.cells.tolist()) == ("date", [[days(date(2024, 1, 31))]])


def test_an_ambiguous_date_needs_its_order(column):
    with pytest.raises(InvalidInput, match=r"line 2.* 2024-02-01 or 2024-01-02.*date_order=dmy"):
        column("01/02/2024", "03/04/2024")
    assert column("01/02/2024", date_order="mdy").cells[0, 0] == days(date(2024, 1, 2))
    assert column("01.02.2024").cells[0, 0] == days(date(2024, 2, 1))


def test_dates_in_two_orders_are_refused(column):
    with pytest.raises(InvalidInput, match=r"'01/15/2024' \(line 4"):
        column("13/01/2024", "14/01/2024", "01/15/2024")


def test_the_century_of_a_short_year_is_reported(column):
    assert "1963-11-25" in messages(column("25/11/63"), "two_digit_years")


def test_an_ambiguous_number_needs_its_mark(column):
    for cells, delimiter in (["1.234"], ";"), (["1,234"], "\t"), (["950", "1.200"], ","):
        with pytest.raises(InvalidInput, match="decimal=point or decimal=comma"):
            column(*cells, delimiter=delimiter)
    assert column("1.234", delimiter=";", decimal="comma").cells[0, 0] == 1234
    assert column("1.234", delimiter=";", decimal="point").cells[0, 0] == 1.234


@pytest.mark.parametrize(
    ("text", "delimiter", "value"), [("1,234", ",", 1234), ("1,234", ";", 1.234), ("1.234", "\t", 1.234)]
)
def test_a_mark_told_from_the_delimiter_is_reported(column, text, delimiter, value):
    table = column(text, delimiter=delimiter)
    assert table.cells[0, 0] == value
    assert "pass decimal=" in messages(table, "decimal_assumed")


def test_other_columns_settle_what_one_leaves_open(read):
    table = read("a;b;c;price\n1.234;01/02/2024;13/02/2024;0,5\n")
    assert table.cells[0, :2].tolist() == [1234, days(date(2024, 2, 1))]


def test_a_stray_word_among_numbers_is_missing_and_reported(column):
    table = column("1", "2.5", "about 3", "4")
    np.testing.assert_array_equal(table.cells[:, 0], [1, 2.5, np.nan, 4])
    assert "'about 3' (line 4, column 'a')" in messages(table, "unreadable_cells")


def test_many_words_among_numbers_make_a_category_and_are_reported(column):
    cells = ["1", "2", "3+", "3+", "1"]
    assert column(*cells).columns[0].categories == ("1", "2", "3+")
    assert "number_columns" in messages(column(*cells), "mixed_column")
    assert column(*cells, number_columns=("A",)).columns[0].missing == 2


@pytest.mark.parametrize("cells", [("$3", "€4"), ("12%", "15")])
def test_mixed_units_are_refused(column, cells):
    with pytest.raises(InvalidInput, match="different units"):
        column(*cells)


def test_none_is_missing_among_numbers_but_an_answer_among_words(column):
    assert column("1", "None", "3").columns[0].missing == 1
    garage = column("large", "None", "NA").columns[0]
    assert (garage.categories, garage.missing) == (("large", "None"), 1)


def test_options_change_what_is_missing(column):
    assert column("ZA", "NA", category_columns=("a",)).columns[0].categories == ("NA", "ZA")
    assert column("1", "-999", "tbd", missing_values=("-999", "TBD")).columns[0].missing == 2


def test_codes_with_leading_zeros_are_reported_and_can_be_categories(column):
    assert "category_columns" in messages(column("01234", "98765"), "leading_zeros")
    assert column("01234", "98765", category_columns=("a",)).columns[0].categories == ("01234", "98765")


@pytest.mark.parametrize(
    ("cells", "kind"),
    [("Y N y", "boolean"), ("WAHR FALSCH", "boolean"), ("0 1", "number"), ("F F", "category")],
)
def test_what_counts_as_a_boolean(column, cells, kind):
    assert column(*cells.split()).columns[0].type == kind


def test_identifiers_are_left_out_and_reported(column):
    table = column(*(f"order-{i}" for i in range(20)))
    assert (table.columns[0].type, table.columns[0].missing) == ("text", 0)
    assert table.columns[0].left_out
    assert "'a'" in messages(table, "column_left_out")


@pytest.mark.parametrize("cells", list(permutations(["AA", "Aa", " Aa ", "b"])))
def test_letter_case_is_folded_and_the_commonest_spelling_shown(column, cells):
    table = column(*cells)
    assert table.columns[0].categories == ("Aa", "b")
    assert table.cells[:, 0].tolist() == [cell == "b" for cell in cells]
    assert messages(table, "similar_categories")


@pytest.mark.parametrize("slip", ["San José.", "San Jose", "SanJosé", "\uff33an José"])
def test_a_slip_that_makes_a_category_of_its_own_is_reported(column, slip):
    assert slip in messages(column("San José", "Lima", slip), "similar_categories")


def test_categories_that_differ_by_a_sign_are_not_slips(column):
    assert not column("A", "A+", "A-", "A 1.1", "A 11").notices


def test_a_code_for_missing_is_pointed_out_until_it_is_declared(column, read):
    cells = (1.5, -999, 2.5, -3, "")
    assert "-999 in 'a'" in messages(column(*cells), "missing_code")
    assert not messages(column(*cells, missing_values=("-999",)), "missing_code")
    assert not column(1.5, -999, -640, 3).notices
    assert "-9999 in 'price'" in messages(read("a,price\n1,20\n2,-9999\n1,30\n"), "missing_code")


def test_serial_dates_are_pointed_out(column):
    assert "'a'" in messages(column(45306, 45325, 45258, 45360, 45261), "serial_dates")
    assert not column(45000, 42000, 39500, 47000, 41000).notices


def test_a_wide_table_does_not_flood_the_warnings(read):
    names = ",".join(f"x{j}" for j in range(50))
    table = read(f"{names},price\n" + "".join(f"{cell}," * 50 + "1\n" for cell in ("1", "2", "oops")))
    assert "40 more" in messages(table, "unreadable_cells")
    assert len(table.notices) < 15
