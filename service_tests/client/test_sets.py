"""Sets as arrays, frames and files, from this server and from one that lacks the routes for them."""

import json

import httpx
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes

from conformald import Client, ConformaldError, ConnectionFailed, ServiceError
from conformald.client import BatchAnswer

ROWS, TARGETS = (part[:25] for part in load_diabetes(return_X_y=True, scaled=False, as_frame=True))


class Older(httpx.HTTPTransport):
    """Answers as the first release does to the routes that it lacks."""

    def handle_request(self, request):
        if request.url.path.endswith(("predict-columns", "predict-file")):
            return httpx.Response(404, json={"code": "route_not_found", "detail": "Nothing is served."})
        return super().handle_request(request)


@pytest.fixture(params=[httpx.HTTPTransport, Older])
def either(server, request):
    with Client(server.url, transport=request.param()) as client:
        yield client


@pytest.fixture
def queries(client):
    names = client.get_model("diabetes").features
    rows = ROWS.set_axis(names, axis=1).set_axis(range(50, 0, -2))
    rows.iloc[[3, 17], 2] = np.nan
    return rows


def test_covers_has_the_shape_of_the_targets(client):
    batch = client.predict_batch("diabetes", ROWS.to_numpy(), alpha=0.5)
    expected = [target in result for target, result in zip(TARGETS, batch.results, strict=True)]
    assert 0 < sum(expected) < 25
    for y in (TARGETS, TARGETS.to_frame(), list(TARGETS)):
        assert batch.covers(y).tolist() == expected
    several = client.predict_batch("diabetes", ROWS.to_numpy(), alphas=[0.001, 0.5])
    assert several.covers(TARGETS).tolist() == [[True, inside] for inside in expected]
    for y, message in [(TARGETS[1:], "25 rows"), ([None] * 25, "missing"), (["a"] * 25, "number")]:
        with pytest.raises(ConformaldError, match=message):
            batch.covers(y)


def test_covers_tests_the_set_and_not_its_hull(client):
    document = client.predict_batch("diabetes", ROWS[:3].to_numpy()).model_dump()
    for result in document["results"][:2]:
        result.update(lower=0, upper=None, intervals=[{"lower": 0, "upper": 1}, {"lower": 5, "upper": None}])
    document["results"][2].update(lower=None, upper=None, empty=True, intervals=[])
    batch = BatchAnswer.model_validate(document)
    assert batch.covers([3, 7, 3]).tolist() == [False, True, False]
    frame = batch.to_frame()
    assert frame["set"].tolist() == ["[0, 1] or [5, inf)"] * 2 + ["empty"]
    np.testing.assert_equal(frame["upper"].to_numpy(), [np.inf, np.inf, np.nan])


@pytest.mark.parametrize("options", [{}, {"side": "upper"}, {"bounds": (250, np.inf)}])
def test_columns_in_parts_are_the_batch(client, either, queries, options):
    batch = client.predict_batch("diabetes", queries, alphas=[0.001, 0.2], **options)
    sets = either.predict_columns("diabetes", queries, alphas=[0.001, 0.2], batch_size=10, **options)
    frame = sets.to_frame()
    pd.testing.assert_frame_equal(frame.drop(columns="set"), batch.to_frame().drop(columns="set"), atol=1e-6)
    assert frame.index.tolist() == queries.index.repeat(2).tolist()
    assert np.flatnonzero(frame["warnings"].str.contains("missing_value")).tolist() == [6, 7, 34, 35]
    assert sets.pieces == dict.fromkeys([i for i, result in enumerate(batch.results) if result.empty], [])  # noqa: RUF024
    assert bool(sets.pieces) == ("bounds" in options)
    np.testing.assert_equal(sets.covers(TARGETS), batch.covers(TARGETS))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_file_gets_the_batchs_sets(client, either, queries, tmp_path, suffix):
    queries.assign(note="a").to_csv(tmp_path / "rows.csv", sep=";", index=False)
    output = tmp_path / f"sets.{suffix}"
    summary = either.predict_file(
        "diabetes", tmp_path / "rows.csv", output, bounds=(100, None), delimiter=";"
    )
    written = getattr(pd, f"read_{suffix}")(output)
    expected = client.predict_batch("diabetes", queries, bounds=(100, None)).to_frame()
    assert list(written) == [*queries, "note", *expected]
    np.testing.assert_allclose(written[["lower", "upper"]], expected[["lower", "upper"]])
    (missing,) = [warning for warning in summary.warnings if warning.code == "missing_value"]
    assert (summary.rows, missing.first_row, missing.n_rows) == (25, 3, 2)


def test_a_refused_file_leaves_the_earlier_output(either, queries, tmp_path):
    queries.assign(bmi=[*[20] * 24, "big"]).to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "sets.csv").write_text("earlier")
    with pytest.raises(ConformaldError, match="'big'"):
        either.predict_file("diabetes", tmp_path / "rows.csv", tmp_path / "sets.csv")
    with pytest.raises(ServiceError, match="no model named"):
        either.predict_file("absent", tmp_path / "rows.csv", tmp_path / "sets.csv")
    assert (tmp_path / "sets.csv").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2


def test_a_download_that_is_cut_leaves_nothing(tmp_path):
    def cut():
        yield b"a start"
        raise httpx.RemoteProtocolError("closed")

    client = Client(transport=httpx.MockTransport(lambda _: httpx.Response(200, content=cut())))
    for download in (client.export_model, lambda name, output: client.predict_file(name, __file__, output)):
        with pytest.raises(ConnectionFailed):
            download("houses", tmp_path / "out")
        assert not list(tmp_path.iterdir())


def test_short_spellings_send_only_the_first_releases_fields():
    sent = []

    def refuse(request):
        sent.append(json.loads(request.content))
        return httpx.Response(418)

    client = Client(transport=httpx.MockTransport(refuse))
    with pytest.raises(ServiceError):
        client.put_model("m", dataset="d", loss="huber", penalty="lasso")
    with pytest.raises(ServiceError):
        client.predict_batch("m", np.float32([[0.1, np.nan]]), alpha=0.2, bounds=(0, None), adapt=False)
    assert sent == [
        {"dataset": "d", "loss": {"kind": "huber"}, "penalty": {"kind": "lasso"}},
        {"rows": [[float(np.float32(0.1)), None]], "alphas": [0.2], "bounds": {"lower": 0, "upper": None}},
    ]
    for misuse in ({"alpha": 0.1, "alphas": [0.2]}, {"bounds": (0,)}):
        with pytest.raises(ConformaldError, match="Give"):
            client.predict_batch("m", [[1]], **misuse)


def test_an_infinite_cell_is_not_taken_for_a_missing_one(client):
    rows = ROWS.to_numpy().copy()
    rows[4, 2] = np.inf
    for form in (rows, rows.tolist()):
        with pytest.raises(ServiceError, match=r"rows\[4\]"):
            client.predict_columns("diabetes", form)


def test_large_answers_print_briefly(client):
    rows = np.tile(ROWS.to_numpy(), (8, 1))
    witness = client.predict("diabetes", rows[0], detail="witness")
    for answer in (client.predict_batch("diabetes", rows), client.predict_columns("diabetes", rows)):
        assert "200 × 1" in repr(answer) == str(answer)
        assert len(repr(answer)) < 200
    assert max(len(repr(witness)), len(repr(client.get_model("diabetes")))) < 3000
