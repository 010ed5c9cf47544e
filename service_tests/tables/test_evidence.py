"""A reading that changes a value needs evidence, and says what it did."""

import bz2
import lzma
import statistics
from datetime import date

import numpy as np
import pytest

from conformald.errors import InvalidInput
from service_tests.tables.samples import as_text, as_workbook, assert_is_the_sample, days, messages

A = [7 * i % 11 + 1 for i in range(16)]
B = [100 + 3 * i + i * i % 7 for i in range(16)]
PRICES = [20.0, 23.1, 26.2, 27.8, 30.9, 34.0, 35.6, 38.7, 41.8, 43.4, 46.5, 49.6, 51.2, 54.3, 57.4, 48.5]
ROWS = list(zip(A, B, PRICES, strict=True))
NOON = days(date(2023, 1, 5)) + 0.5


def lines(pattern):
    return "".join(pattern.format(*row, i=i) + "\n" for i, row in enumerate(ROWS))


def codes(table):
    return {notice.code for notice in table.notices} - {"column_left_out", "missing_values"}


def assert_has_the_rows(table):
    used = [j for j, column in enumerate(table.columns) if not column.left_out]
    assert [table.columns[j].name for j in used] == ["a", "b"]
    np.testing.assert_array_equal(np.column_stack([table.cells[:, used], table.target]), ROWS)


@pytest.mark.parametrize(
    ("cells", "values", "said"),
    [
        ("$430K|$1.2M|$2bn|$5MM", [430e3, 1.2e6, 2e9, 5e6], {"magnitudes"}),
        ("43k|1.2m|800", [43e3, 1.2e6, 800], {"magnitudes"}),
        ("1.2 Cr|45 Lac|80 L", [1.2e7, 4.5e6, 8e6], {"magnitudes"}),
        ("1.2m|3.4m", [1.2, 3.4], set()),
        ("1.3m|640000", [1.3, 640000], {"mixed_units"}),
        ("420 g|1.2|2.5", [420, 1.2, 2.5], {"mixed_units"}),
        ("36 months|1 month", [36, 1], {"unit_dropped"}),
        ("7.1 l/100km|6.2 l/100km", [7.1, 6.2], {"unit_dropped"}),
        ("$12/hr|$15/hr", [12, 15], {"unit_dropped"}),
        ("Rs. 1200|Rs. 900", [1200, 900], set()),
        ("12.3 p|: c|15.0|:|16 bep|17[1]", [12.3, np.nan, 15, np.nan, 16, 17], {"flags_dropped"}),
        ("0:36:00|30:00:00", [0.025, 1.25], {"durations"}),
        ("1h 30m|45m|PT6H", [0.0625, 0.03125, 0.25], {"durations"}),
        ("20230105T120000|20230105-120000|05JAN2023:12:00:00|5 Jan 2023 12.00.00", [NOON] * 4, set()),
        ("2023010512|202301051200|20230105120000", [NOON] * 3, {"compact_dates"}),
        ("Jan-23|Mrz.23", [days(date(2023, 1, 1)), days(date(2023, 3, 1))], {"two_digit_years"}),
        ("512GB|1TB|512GB", [1, 0, 1], {"mixed_units"}),
        ("1A|2A|1B", [0, 2, 1], set()),
        ("-200|-200|3|8|12|20", [-200, -200, 3, 8, 12, 20], {"missing_code"}),
        ("999|999|0|1|0", [999, 999, 0, 1, 0], {"missing_code"}),
        ("998|999|3|8|12|20", [998, 999, 3, 8, 12, 20], {"missing_code"}),
        ("400|3|8|12|20", [400, 3, 8, 12, 20], set()),
    ],
)
def test_what_a_column_is_worth_and_what_is_said_of_it(read, cells, values, said):
    table = read("a,price\n" + "".join(f"{cell},1\n" for cell in cells.split("|")))
    np.testing.assert_allclose(table.cells[:, 0], values, rtol=1e-15)
    assert codes(table) == said


@pytest.mark.parametrize(
    ("header", "row", "said"),
    [
        *((header, "{} {} {}", set()) for header in ("#a b price", "% a b price", "# a, b, price")),
        ("#\ta\tb\tprice", "{}\t{}\t{}", set()),
        ("# a b price", "{},{},{}", {"header_parted"}),
        ("# Columns: a b price", "{} {} {}", {"header_parted"}),
        ("a  b\tprice", "{}  {}\t{}", set()),
        ('"a","b","price"', '"{i}0",{},{},{}', {"row_names"}),
        ("a,b,price\n,-,-", "{},{},{}", {"rows_skipped"}),
        ("a,b,price\n,kg,", "{},{},{}", {"rows_skipped"}),
    ],
)
def test_names_stay_above_their_columns(read, header, row, said):
    table = read(f"{header}\n{lines(row)}")
    assert_has_the_rows(table)
    assert codes(table) == said


def test_a_doubled_tab_shifts_nothing(read):
    assert_has_the_rows(read("a\tb\tprice\n" + lines("{}\t{}\t{}").replace("\t", "\t\t", 1)))


@pytest.mark.parametrize("row", ["{i},{},{},{}", "x{i},{},{},{}", '"{i}","{}","{}","{}"'])
def test_a_field_without_a_name_is_refused(read, row):
    with pytest.raises(InvalidInput, match="4 cells but the header has 3"):
        read("a,b,price\n" + lines(row))


@pytest.mark.parametrize("periods", [("2022", "2021", "2020"), ("2022M01", "2022M02", "2022M03")])
def test_periods_can_be_names(read, periods):
    table = read(f"geo,{','.join(periods)}\n" + lines("r{i},{},{},{}"), periods[-1])
    assert table.target.tolist() == PRICES


def test_years_can_be_the_lower_row_of_a_header(read):
    sheet = [["mass", None, "price"], [2021, 2022, 2021], *ROWS]
    table = read(as_workbook({"Data": sheet}), "price 2021")
    assert [column.name for column in table.columns] == ["mass 2021", "mass 2022"]
    assert table.target.tolist() == PRICES


def summary(label, of):
    return ",".join([label, *(f"{of(column):.3f}" for column in (A, B, PRICES))]) + "\n"


SUMMARIES = {
    "total": summary("Total", sum),
    "sum under any name": summary("United States", sum),
    "mean and deviation": summary("Mean", statistics.mean) + summary("S.D.", statistics.stdev),
    "with extremes": summary("Average", statistics.mean) + summary("Min", min) + summary("Max", max),
    "unlabelled mean": summary("", statistics.mean),
    "unknown words": summary("Ortalama", statistics.mean) + summary("Sapma", statistics.stdev),
}


@pytest.mark.parametrize("layout", ["{summary}{rows}", "{rows}{summary}"])
@pytest.mark.parametrize("kind", SUMMARIES)
def test_rows_that_sum_up_the_others_are_left_out(read, kind, layout):
    text = "shop,a,b,price\n" + layout.format(summary=SUMMARIES[kind], rows=lines("s{i},{},{},{}"))
    table = read(text)
    assert_has_the_rows(table)
    assert codes(table) == {"rows_skipped"}
    assert len(read(text, footer_rows=0).target) == len(ROWS) + SUMMARIES[kind].count("\n")


@pytest.mark.parametrize("count", [1, 3])
def test_a_total_that_the_numbers_do_not_bear_out_is_kept_and_pointed_out(read, count):
    table = read("shop,a,b,price\n" + "Total,500,9000,4000\n" * count + lines("s{i},{},{},{}"))
    assert len(table.target) == len(ROWS) + count
    assert "line 2 ('Total')" in messages(table, "possible_summary")


def test_ordinary_rows_are_not_taken_for_summaries(read):
    random = np.random.default_rng(0)
    corners = [[a, b, c, a + b + c] for a in (10.25, 90.25) for b in (0.25, 80.25) for c in (5.25, 65.25)]
    tables = [np.array([*corners, np.mean(corners, axis=0)])]
    tables += [random.normal(50, 10, (random.integers(6, 30), 4)).round(k % 3) for k in range(60)]
    for rows in tables:
        table = read("a,b,c,price\n" + "".join(",".join(map(str, row)) + "\n" for row in rows.tolist()))
        assert len(table.target) == len(rows) and not table.notices


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress])
def test_other_compressions(read, compress):
    assert_is_the_sample(read(compress(as_text().encode())))


def test_a_workbook_may_follow_a_blank_line(read):
    assert_has_the_rows(read(b"\r\n" + as_workbook({"Data": [["a", "b", "price"], *ROWS]})))


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"<stata_dta><header>", "Stata"), (b"$FL2@(#) ", "SPSS"), (bytes(12) + b"\xc2\xea\x81\x60", "SAS")],
)
def test_a_statistical_package_is_refused_by_name(read, start, name):
    with pytest.raises(InvalidInput, match=f"{name} file: save it as CSV"):
        read(start + bytes(100))
