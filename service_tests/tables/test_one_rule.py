"""Each row of an awkward file in turn is the query, and the others are the training file.

If reading treats a query as it does a training row, one fit ranks them all, and the p-values are exactly
1/N, 2/N, ..., 1. So no level misses more than ⌊αN⌋ of the N rows.
"""

from itertools import product

import numpy as np
import pytest

from conformald.modeling import PValuesRequest
from conformald.tables import KnownColumns, encode_columns, encode_rows, from_arrays
from service_tests.modeling.helpers import PLAIN, fit_in_place, fit_table, observe

COLUMNS = {
    "letter case": ["red", "Red", "RED ", "Grün", "GRÜN", "teal", "Straße", "STRASSE"] + ["red", "blue"] * 6,
    "codes": ["007", "7", "7.0", "x", "X", "y", "y", "z", "z", "08"] * 2,
    "one number": ["2.5"] + [""] * 19,
    "one word": ["pool"] + [""] * 19,
    "one word among none": ["pool"] + ["none"] * 19,
    "one date": ["2024-01-31"] + [""] * 19,
    "one yes": ["yes"] + [""] * 19,
    "one missing": ["n/a", *map(str, range(19))],
    "missing spellings": ["?", "NA", "-", "none"] + ["a", "b"] * 8,
    "strays": ["4+", "many", *map(str, range(18))],
    "units": ["3 Kg", "4", *(f"{k}.5 kg" for k in range(18))],
    "magnitudes": ["1.2m", "43k", "50K", *(f"{k}00" for k in range(17))],
    "month first": ["01/26/2023", "01/27/2023", *(f"0{1 + k % 9}/0{1 + k // 3}/2023" for k in range(18))],
    "decimal commas": ["1.200", "2,5", "3,25", *(f"{k}00" for k in range(17))],
    "booleans": ["Yes", "no", "TRUE", "0", "unknown"] * 4,
}  # fmt: skip
SETTINGS = {"nothing learnt": PLAIN, "default": {}, "auto": {"preset": "auto"}}


def rows_with(cells):
    random = np.random.default_rng(0)
    xs, prices = random.normal(size=(2, len(cells))).round(4).tolist()
    return [{"x": x, "odd": cell, "price": price} for x, cell, price in zip(xs, cells, prices, strict=True)]


def as_file(rows):
    return "x\todd\tprice\n" + "".join("{x}\t{odd}\t{price}\n".format(**row) for row in rows)


def p_value(model, row, candidate):
    found = model.p_values(PValuesRequest(x=row, candidates=[candidate])).p_values[0]
    assert found.lower == found.upper
    return found.upper


@pytest.mark.parametrize(
    ("kind", "settings"),
    [*product(COLUMNS, ["nothing learnt", "default"]), ("letter case", "auto"), ("one word", "auto")],
)
def test_each_ranked_row_in_turn_as_the_query_has_a_rank_of_its_own(read, kind, settings):
    def fitted(rows):
        return fit_in_place(read(as_file(rows)), **SETTINGS[settings])

    waiting = rows_with(COLUMNS[kind] + COLUMNS[kind][-13:] * 2 * (settings == "auto"))
    holdout = fitted(waiting[1:]).describe().design.holdout_rows
    # The odd cells come first, so they are ranked.
    rows = [waiting.pop(-1 if i in holdout else 0) for i in range(len(waiting))]
    found = []
    for i in sorted(set(range(len(rows))) - set(holdout)):
        *others, query = [rows[-1] if j == i else row for j, row in enumerate(rows[:-1])] + [rows[i]]
        found.append(p_value(fitted(others), query, query["price"]))
    np.testing.assert_allclose(sorted(found), np.arange(1, len(found) + 1) / len(found))


@pytest.mark.parametrize("kind", COLUMNS)
def test_an_observed_row_counts_as_it_would_in_the_file(read, kind):
    first, *others = rows_with(COLUMNS[kind])
    observed, _ = observe(fit_table(read(as_file(others)), **PLAIN), records=[first])
    fresh = fit_table(read(as_file([*others, first])), **PLAIN)
    for row in first, others[0]:
        candidates = np.linspace(-2, 2, 15).tolist()
        assert [p_value(observed, row, z) for z in candidates] == [p_value(fresh, row, z) for z in candidates]


@pytest.mark.parametrize(
    ("usual", "odd", "worth"),
    [
        (list(range(2, 14)), True, np.nan),
        (list(range(2, 14)), False, np.nan),
        (list(range(2, 14)), "1:30", np.nan),
        (list(range(2, 14)), "1h 30m", np.nan),
        ([f"2024-01-{day}" for day in range(10, 22)], 20240203, 19756),
    ],
)
def test_an_odd_cell_that_training_has_is_worth_the_same_in_a_query(usual, odd, worth):
    cells = [odd, odd, *usual]
    table = from_arrays([[cell] for cell in cells], list(range(len(cells))))
    query = encode_rows(KnownColumns(table.columns), [[odd]])
    column = encode_columns(KnownColumns(table.columns), {table.columns[0].name: np.array([odd])})
    np.testing.assert_array_equal([each.cells[0, 0] for each in (table, query, column)], [worth] * 3)
