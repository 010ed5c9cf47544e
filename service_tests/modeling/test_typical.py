"""The row that a description offers as a first query."""

import statistics

import numpy as np

from conformald.modeling import Model, ModelSettings, PredictRequest, fit_model
from conformald.modeling.typical import typical_row
from conformald.tables import from_arrays, from_records
from service_tests.modeling.helpers import houses


def test_each_cell_is_the_median_or_the_commonest_value():
    records = [house | {"unknown": None} for house in houses(200)]
    settings = ModelSettings(dataset="houses", group_by="region")
    model = Model(fit_model(from_records(records, "price"), settings), "houses", 1)
    description = model.describe()

    assert list(description.typical_row) == [column.name for column in description.inputs]
    for name, cell in description.typical_row.items():
        present = [house[name] for house in records if house[name] is not None]
        usual = statistics.mode if name in ("colour", "region") else statistics.median_low
        assert cell == (usual(present) if present else None)
    assert model.predict(PredictRequest(x=description.typical_row)).warnings == []


def test_a_long_sorted_table_is_sampled_from_end_to_end():
    values = np.arange(50_000.0)
    table = from_arrays(values[:, None].tolist(), values.tolist(), ["step"])
    assert abs(typical_row(table, np.array([0]))["step"] - 25_000) <= 10
