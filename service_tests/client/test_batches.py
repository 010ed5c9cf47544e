"""A split batch reads as one request would."""

import json

import httpx
import numpy as np
import pytest
from sklearn.datasets import load_diabetes

from conformald import Client, ConformaldError, ServiceError

ROWS = load_diabetes(scaled=False).data[:25]


class Gate(httpx.HTTPTransport):
    """Refuses more than `most` rows as a server with that limit would, and notes the sizes it let by."""

    def __init__(self, most, status, code):
        super().__init__()
        self.most, self.sizes = most, []
        self.refusal = {"status_code": status, "json": {"code": code, "detail": "Past a limit."}}

    def handle_request(self, request):
        size = len(json.loads(request.content)["rows"])
        if size > self.most:
            return httpx.Response(**self.refusal)
        self.sizes.append(size)
        return super().handle_request(request)


def test_parts_add_up_to_the_whole(client):
    rows, steps = ROWS.copy(), []
    rows[17, 2] = np.nan
    whole = client.predict_batch("diabetes", rows, alphas=np.array([0.1, 0.5]))
    split = client.predict_batch(
        "diabetes", rows, alphas=[0.1, 0.5], batch_size=10, progress=lambda *step: steps.append(step)
    )
    assert steps == [(10, 25), (20, 25), (25, 25)]
    assert [(r.row, r.alpha, r.warnings) for r in split.results] == [
        (r.row, r.alpha, r.warnings) for r in whole.results
    ]
    assert split.results[34].warnings[0].message.startswith("rows[17] ")
    assert split.lower.shape == (25, 2)
    np.testing.assert_allclose(split.upper, whole.upper, atol=1e-3)
    assert split.upper[3, 1] == pytest.approx(client.predict("diabetes", rows[3], alpha=0.5).upper, abs=1e-3)


def test_arrays_show_unbounded_and_empty_sets(client):
    batch = client.predict_batch("diabetes", ROWS[:1], alphas=[0.001, 0.1], bounds={"lower": 5000})
    np.testing.assert_equal([batch.lower, batch.upper], [[[5000, np.nan]], [[np.inf, np.nan]]])
    assert [6000 in result for result in batch.results] == [True, False]
    assert client.predict_batch("diabetes", ROWS[:1], side="upper").lower[0, 0] == -np.inf


@pytest.mark.parametrize(
    ("cell", "message"), [("rows[1]", r"^rows\[17\], .* is 'rows\[1\]'"), (1e99, r"\b17\b")]
)
def test_a_bad_row_is_named_by_its_place_in_the_whole(client, cell, message):
    rows = ROWS.tolist()
    rows[17][0] = cell
    with pytest.raises(ServiceError, match=message):
        client.predict_batch("diabetes", rows, batch_size=10)


@pytest.mark.parametrize("refusal", [(413, "body_too_large"), (422, "limit_exceeded")])
def test_parts_shrink_to_the_servers_limits(server, refusal):
    gate = Gate(8, *refusal)
    with Client(server.url, transport=gate) as client:
        assert [result.row for result in client.predict_batch("diabetes", ROWS).results] == list(range(25))
        assert gate.sizes == [6, 6, 6, 6, 1]
        gate.most = 0
        with pytest.raises(ServiceError, match="Past a limit"):
            client.predict_batch("diabetes", ROWS)


def test_versions_are_never_mixed(client, name):
    def refit(*_):
        client.put_model(name, dataset="diabetes")

    refit()
    with pytest.raises(ConformaldError, match="from version 1 to 2"):
        client.predict_batch(name, ROWS, batch_size=20, progress=refit)


def test_no_rows_are_refused(client):
    with pytest.raises(ServiceError, match="rows"):
        client.predict_batch("diabetes", ROWS[:0])
