"""The row that a description offers as a first query."""

import numpy as np

from conformald.modeling.typical import typical_row
from conformald.tables import from_arrays, from_records
from service_tests.modeling.helpers import fit_houses, houses, predict


def test_it_is_a_query_that_needs_no_warning():
    model = fit_houses(houses(200), group_by="region")
    description = model.describe()
    assert list(description.typical_row) == [column.name for column in description.inputs]
    assert predict(model, description.typical_row).warnings == []


def test_its_numbers_go_with_its_categories():
    weights = {"cat": range(30, 50), "dog": range(200, 220), "mouse": [*range(1, 22), None, None]}
    records = [
        {"weight": weight, "animal": animal, "chip": None, "age": 1}
        for animal, some in weights.items()
        for weight in some
    ]
    row = typical_row(from_records(records, "age"), np.arange(3))
    assert row == {"weight": 11, "animal": "mouse", "chip": None}


def test_a_long_sorted_table_is_sampled_from_end_to_end():
    values = np.arange(50_000.0)
    table = from_arrays(values[:, None].tolist(), values.tolist(), ["step"])
    assert abs(typical_row(table, np.array([0]))["step"] - 25_000) <= 10
