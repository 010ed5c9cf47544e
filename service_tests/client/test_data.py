"""Arrays and data frames mean what the same numbers mean in JSON."""

import pickle
from decimal import Decimal

import httpx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from conformald import Client, ConformaldError, ServiceError

FRAME_TYPES = ["number", "number", "boolean", "category", "category", "date"]


def coefficients(client, name):
    return list(client.put_model(name, dataset=name, penalty={"strength": np.float64(1)}).coef.values())


FORMS = {
    "arrays": lambda X, y: {"X": X, "y": y},
    "lists": lambda X, y: {"X": X.tolist(), "y": y.tolist()},
    "fortran order, y as a column": lambda X, y: {"X": np.asfortranarray(X), "y": y[:, None]},
    "objects": lambda X, y: {"X": X.astype(object), "y": tuple(map(Decimal, y))},
    "frame and series": lambda X, y: {"X": pd.DataFrame(X), "y": pd.Series(y, index=range(60, 0, -1))},
    "frame with target": lambda X, y: {"X": pd.DataFrame(X).assign(Price=y), "target": "price"},
    "feature named like the target": lambda X, y: {
        "X": dict(zip("tabT", [*X.T, y], strict=True)),
        "target": "T",
    },
    "polars": lambda X, y: {"X": pl.DataFrame(X), "y": pl.Series("price", y)},
    "arrow": lambda X, y: {"X": pa.table([*X.T, y], names=[*"abcd"]), "target": "d"},
    "structured": lambda X, y: {"X": np.rec.fromarrays(X.T), "y": y},
    "records": lambda X, y: {"X": pd.DataFrame(np.c_[X, y]).to_dict("records"), "target": "3"},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_model(client, server, name, arrays, form):
    X, y = arrays
    server.http.put(f"/v1/datasets/{name}", json={"X": X.tolist(), "y": y.tolist()}).raise_for_status()
    expected = coefficients(client, name)
    client.delete_dataset(name)
    client.put_dataset(name, **FORMS[form](X, y))
    assert coefficients(client, name) == pytest.approx(expected, rel=1e-12)


def test_names_of_columns_and_target_are_kept(client, name, arrays):
    X, y = arrays
    named = client.put_dataset(name, X, y, feature_names=np.array(["a", "é", "c"]), target="price")
    assert ([column.name for column in named.columns], named.target) == (["a", "é", "c"], "price")
    assert client.put_dataset(name, pd.DataFrame(X), pd.Series(y, name="rent")).target == "rent"
    assert client.put_dataset(name, pd.DataFrame(X), pd.DataFrame({"tax": y})).target == "tax"


@pytest.mark.parametrize("hide", [lambda X: np.where(X > 2, np.nan, X), lambda X: np.ma.masked_greater(X, 2)])
def test_nan_and_masked_cells_are_missing(client, name, arrays, hide):
    X, y = arrays
    X[:2, 0] = 5
    dataset = client.put_dataset(name, hide(X), y)
    assert [column.missing for column in dataset.columns] == (X > 2).sum(axis=0).tolist()
    client.put_model(name, dataset=name)
    assert "missing_value" in [warning.code for warning in client.predict(name, hide(X)[0]).warnings]


def test_a_mixed_frame_keeps_its_types_and_answers_in_every_shape(client, name, frame):
    dataset = client.put_dataset(name, frame, target="price")
    assert [(column.type, column.missing) for column in dataset.columns] == [
        (kind, 1) for kind in FRAME_TYPES
    ]
    assert dataset.columns[4].categories == ["10", "20", "30"]
    client.put_model(name, dataset=name, features=frame.columns[:-1])

    row = frame.iloc[1]
    by_hand = [row["area"], int(row["rooms"]), bool(row["garden"]), row["colour"], str(row["zone"])]
    expected = client.predict(name, [*by_hand, f"{row['sold']:%Y-%m-%d}"])
    assert expected.warnings == []
    dated = {**row, "sold": frame["sold"].to_numpy()[1]}
    for x in (row, frame.iloc[[1]], frame.iloc[[1], ::-1], dated, frame.to_numpy()[1:2, :-1]):
        assert client.predict(name, x) == expected
    batch = client.predict_batch(name, frame)
    assert batch.prediction[1, 0] == pytest.approx(expected.prediction)
    assert "missing_value" in [warning.code for warning in batch.results[0].warnings]


def test_a_polars_frame_keeps_its_types(client, name, frame):
    table = pl.from_pandas(frame.astype({"zone": "string"})).with_columns(
        pl.col("zone").cast(pl.Categorical), pl.col("sold").dt.date()
    )
    dataset = client.put_dataset(name, table, target="price")
    assert [(column.type, column.missing) for column in dataset.columns] == [
        (kind, 1) for kind in FRAME_TYPES
    ]
    client.put_model(name, dataset=name)
    assert client.predict(name, table[1]).prediction == client.predict(name, frame.iloc[1]).prediction


def test_observations_as_arrays_and_as_a_frame(client, name, arrays):
    X, y = arrays
    client.put_dataset(name, X[:50], y[:50], feature_names=list("abc"))
    client.put_model(name, dataset=name)
    assert client.observe(name, X[50:55], y[50:55]).n_rows == 55
    learnt = client.observe(name, pd.DataFrame(X[55:], columns=list("abc")), y[55:])
    assert (learnt.n_rows, learnt.version, len(learnt.p_values)) == (60, 3, 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": [[1, 2], [3]], "y": [1, 2]}, r"X\[1\] has 1 cell"),
        ({"X": np.array([[1.0], [np.inf]]), "y": [1, 2]}, r"X\[1\]"),
        ({"X": np.ones((3, 2)), "y": np.ones((3, 2))}, "one model for each target"),
        ({"X": np.ones((3, 2)), "y": np.ones(2)}, "3 rows but y has 2"),
        ({"X": np.ones((3, 2))}, "with `y`"),
        ({"X": pd.DataFrame({"a": [1, 2]}), "y": [1]}, "same number of rows"),
        ({"X": pd.DataFrame({"a": [1], "b": [2]})}, "target"),
        ({"X": pd.DataFrame({"a": [1], "b": [2]}), "y": pd.Series([2], name="b")}, "leave out y"),
        ({"X": pd.DataFrame([[1, 2]], columns=["a", "a"]), "y": [1]}, "named 'a'"),
        ({"X": pd.DataFrame({"a": [], "b": []}), "target": "b"}, "no rows"),
        ({"X": sparse.eye_array(3, format="csr"), "y": [1, 2, 3]}, "toarray"),
        ({"X": [[1j]], "y": [1]}, "complex"),
        ({"X": "houses.csv", "target": "price"}, "upload_dataset"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(client, name, arguments, message):
    with pytest.raises(ConformaldError, match=message):
        client.put_dataset(name, **arguments)


def test_several_rows_are_not_taken_for_one(client):
    with pytest.raises(ConformaldError, match="predict_batch"):
        client.predict("diabetes", np.ones((2, 10)))


def test_an_error_survives_a_process_pool():
    copy = pickle.loads(pickle.dumps(ServiceError("queue_full", "Busy.", 429, "abc")))
    assert (copy.code, str(copy), copy.status, copy.request_id) == ("queue_full", "Busy.", 429, "abc")


def test_an_observation_whose_answer_is_lost_is_learnt_once(server, client, name, arrays):
    class LosesAnAnswer(httpx.HTTPTransport):
        n_sent = 0

        def handle_request(self, request):
            response = super().handle_request(request)
            self.n_sent += 1
            if self.n_sent == 2:
                response.close()
                raise httpx.ReadError("reset")
            return response

    X, y = arrays
    client.put_dataset(name, X[:50], y[:50])
    client.put_model(name, dataset=name)
    with Client(server.url, transport=(transport := LosesAnAnswer())) as unlucky:
        assert [unlucky.observe(name, X[i : i + 5], y[i : i + 5]).n_rows for i in (50, 55)] == [55, 60]
    assert (transport.n_sent, client.get_model(name).n_rows) == (3, 60)
