import csv
import re
import unicodedata

import numpy as np
import pytest

from conformald.errors import InvalidInput
from service_tests.tables.samples import as_text, assert_is_the_sample, messages

EUROPEAN = str.maketrans(",.", ".,")
SPELLINGS = {
    "plain": {},
    "tabs": {"delimiter": "\t"},
    "pipes": {"delimiter": "|"},
    "spaces": {"delimiter": " ", "missing": "NA"},
    "windows line ends": {"lineterminator": "\r\n"},
    "old mac line ends": {"lineterminator": "\r"},
    "doubled line ends": {"lineterminator": "\r\r\n"},
    "trailing delimiter": {"trailing": True},
    "all quoted": {"quoting": csv.QUOTE_ALL},
    "single quotes": {"quoting": csv.QUOTE_ALL, "quotechar": "'"},
    "decimal commas": {"delimiter": ";", "number": lambda x: str(x).translate(EUROPEAN)},
    "thousands commas": {"number": "{:,}".format},
    "thousands points": {"delimiter": ";", "number": lambda x: f"{x:,}".translate(EUROPEAN)},
    "thousands spaces": {"number": lambda x: f"{x:,}".replace(",", "\u202f").replace(".", ",")},
    "currency": {"number": lambda x: f"${x:,.2f}" if x > 0 else f"(${-x:,.2f})"},
    "padding": {"number": " {} ".format, "boolean": "{}\xa0".format},
    "yes and no": {"boolean": lambda x: "Yes" if x else "NO", "missing": "#DIV/0!"},
    "day first": {"day": "{:%d/%m/%Y}".format, "missing": "None"},
    "month first": {"day": "{:%m/%d/%Y}".format, "missing": "-"},
    "compact dates": {"day": "{:%Y%m%d}".format, "missing": "NaN"},
}
# Enough copies of the sample for the file to be read in bulk.
SIZES = pytest.mark.parametrize("copies", [1, 700])


@SIZES
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(read, spelling, copies):
    assert_is_the_sample(read(as_text(copies=copies, **SPELLINGS[spelling])), copies)


def after_line(number, extra):
    return lambda text: "\n".join([*text.split("\n")[:number], extra, *text.split("\n")[number:]])


LAYOUTS = {
    "title": (lambda text: f"House sales, 2024\n\n{text}", "title_skipped"),
    "details": (lambda text: f"Report,,,,\nExported:,2024-05-01,,,\n,,,,\n{text}", "title_skipped"),
    "group names": (lambda text: f"Place,Facts,,Sale,\n{text}", "title_skipped"),
    "declared delimiter": (lambda text: f"sep=,\n{text}", None),
    "commented header": (lambda text: f"# {text}", None),
    "empty rows": (after_line(3, "\n,,,,\n  "), None),
    "decomposed accents": (lambda text: unicodedata.normalize("NFD", text), None),
    "empty first column": (lambda text: re.sub("(?m)^(?=.)", ",", text), None),
    "units": (after_line(1, ",m²,,,EUR"), "rows_skipped"),
    "repeated header": (after_line(4, "city,area,garden,sold,price"), "rows_skipped"),
    "comment": (after_line(4, "# checked, twice"), "rows_skipped"),
    "subtotal": (after_line(3, "Subtotal,2230.75,,,435000.5"), "rows_skipped"),
    "totals": (lambda text: f"{text}Total,5000,,,1751751.25\nAverage,1000,,,291958\n", "rows_skipped"),
    "footnote": (lambda text: f"{text}\nSource: land registry\n", "rows_skipped"),
}


@SIZES
@pytest.mark.parametrize("layout", LAYOUTS)
def test_what_surrounds_the_table_is_left_out_and_reported(read, layout, copies):
    change, code = LAYOUTS[layout]
    table = read(change(as_text(copies=copies)), " PRICE")
    assert_is_the_sample(table, copies)
    assert {notice.code for notice in table.notices} - {"missing_values"} == ({code} if code else set())


def test_an_unlabelled_totals_row_is_left_out_unless_told_otherwise(read):
    text = f"{as_text()},5000,,,1751751.25\n"
    assert_is_the_sample(read(text))
    assert "line 8" in messages(read(text), "rows_skipped")
    assert len(read(text, footer_rows=0).target) == 7
    assert len(read(text, footer_rows=3).target) == 4


def test_a_category_in_the_last_row_is_no_summary(read):
    assert len(read("brand,price\nTotal,1\nShell,5\nTotal,3\n").target) == 3
    assert len(read("rating,price\ngood,1\npoor,5\naverage,3\n").target) == 3


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"]
)
def test_every_encoding_gives_the_same_table(read, encoding):
    table = read(as_text().encode(encoding))
    assert_is_the_sample(table)
    assert (encoding in messages(table, "encoding_assumed")) == (not encoding.startswith("utf"))


@pytest.mark.parametrize(
    ("encoding", "cities"),
    [
        ("cp1250", "Gdańsk Kraków Łódź"),
        ("cp1251", "Казань Москва Новосибирск"),
        ("cp1254", "Eskişehir Muğla İstanbul"),
        ("cp932", "さいたま 大阪 東京"),
    ],
)
def test_other_code_pages_are_recognised(read, encoding, cities):
    text = "city,price\n" + "".join(f"{city},1\n" for city in cities.split())
    assert set(read(text.encode(encoding)).columns[0].categories) == set(cities.split())


def test_a_given_encoding_settles_it(read):
    table = read("city,price\nGyőr,1\n".encode("cp1250"), encoding="cp1250")
    assert (table.columns[0].categories, table.notices) == (("Győr",), ())


def test_blank_and_repeated_names_are_made_unique(read):
    table = read("a,a,,a_2,price\n1,2,3,4,5\n")
    assert [column.name for column in table.columns] == ["a", "a_3", "column_3", "a_2"]
    assert "'a' to 'a_3'" in messages(table, "duplicate_names")


@pytest.mark.parametrize("start", [",", "Unnamed: 0,", "index,"])
def test_a_saved_row_index_is_left_out(read, start):
    table = read(f"{start}a,price\n1,5,7\n2,6,8\n3,5,9\n")
    assert [column.left_out is None for column in table.columns] == [False, True]
    assert table.target.tolist() == [7, 8, 9]
    assert "row number" in messages(table, "column_left_out")


@pytest.mark.parametrize("names", ["0,1,2", "2019,2020,2021", "900,950,1000"])
def test_numbers_can_be_column_names(read, names):
    table = read(f"{names},price\n1.5,2,3,4\n5,6,7,8\n")
    assert [column.name for column in table.columns] == names.split(",")


def test_a_file_without_a_header_needs_saying_so(read):
    text = "1,7,3\n4,5,6\n7,8,2\n"
    with pytest.raises(InvalidInput, match="header_row=0"):
        read(text)
    table = read(text, "column_3", header_row=0)
    assert table.cells.tolist() == [[1, 7], [4, 5], [7, 8]]
    assert not table.notices
    assert read(text, "6", header_row=2).target.tolist() == [2]


def test_one_column_may_have_decimal_commas(read):
    assert read("price\n1,5\n2\n2,25\n").target.tolist() == [1.5, 2, 2.25]


def test_a_wide_table_of_categories(read):
    codes = np.random.default_rng(0).integers(3, size=(200, 300))
    rows = [[*np.array(["AA", "AB", "BB"])[row], "1"] for row in codes]
    table = read("".join(",".join(row) + "\n" for row in [[*(f"g{j}" for j in range(300)), "price"], *rows]))
    np.testing.assert_array_equal(table.cells, codes)


def test_stray_control_characters_do_not_make_a_file_binary(read):
    assert_is_the_sample(read(as_text().replace("Zürich", "Zürich\0\0") + "\x1a"))


def test_lines_are_counted_as_in_the_file(read):
    table = read('title\n\nnote,a,price\n"two\nlines",1,2\nx,3\ny,4,5\n')
    assert "line 6" in messages(table, "uneven_rows")
    assert "line 6" in messages(table, "missing_target")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "The file is empty"),
        ("a,price\n", {}, "no rows"),
        ("a,price\n1,2\n3,4\n1,234,5\n6,7\n", {}, "Line 4 has 3 cells but the header has 2"),
        ('a,price\nx,1\n"y,2\nz,3\n', {}, "Line 3 opens a quote"),
        ('"a,price"\n"1,2"\n', {}, "single cell"),
        ("price,price\n1,2\n", {}, "Several columns are named 'price'"),
        ("a,price\n1,2\ninf,3\n", {}, "line 3, column 'a' is not a finite number"),
        ("a,price\né,1\né,2\n".encode() + b"\xe9,3\n", {}, "line 4 is not"),
        (b"a,price\n\xe9,1\n", {"encoding": "utf-8"}, "not valid utf-8"),
        ("a,price\n1,2\n", {"header_row": 9}, "that line is empty"),
        ("a,price\n1,2\n", {"encoding": "rot13"}, "encoding is 'rot13'"),
        ("a,price\n1,2\n", {"delimiter": "::"}, "delimiter is '::'"),
        ("a,price\n1,2\n", {"text_columns": ("b",)}, "text_columns entry 'b' is not in the table"),
    ],
)
def test_a_refusal_names_its_cause(read, content, options, message):
    with pytest.raises(InvalidInput, match=re.escape(message)):
        read(content, **options)


@pytest.mark.parametrize(("height", "width"), [(13_000, 5), (40, 2000)])
@pytest.mark.parametrize(("delimiter", "mark", "quote"), [(",", ".", ""), (";", ",", ""), (",", ".", '"')])
def test_a_file_of_many_blocks_is_read_exactly(read, height, width, delimiter, mark, quote):
    numbers = np.random.default_rng(0).normal(size=(height, width))
    rows = [[f"{quote}{x!r}{quote}".replace(".", mark) for x in row] for row in numbers.tolist()]
    for row, column, text in [(3, 2, ""), (5, 1, "NA"), (height - 7, 3, "oops")]:
        rows[row][column], numbers[row, column] = text, np.nan
    names = [f"x{j}" for j in range(width)]
    table = read("".join(delimiter.join(row) + "\n" for row in [names, *rows]), "x1")
    labelled = np.delete(numbers, 5, axis=0)
    np.testing.assert_array_equal(table.cells, np.delete(labelled, 1, axis=1))
    np.testing.assert_array_equal(table.target, labelled[:, 1])
    assert f"'oops' (line {height - 5}, column 'x3')" in messages(table, "unreadable_cells")
