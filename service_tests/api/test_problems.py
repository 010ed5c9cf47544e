"""Bad requests get a problem document that names the place and the remedy."""

import json

import pytest

from service_tests.api.helpers import (
    ADMIN,
    PATIENT,
    connection,
    head,
    linear_data,
    problem,
    read_response,
)

PREDICT = "/v1/models/diabetes/predict"


@pytest.mark.parametrize("path", ["/nowhere", "/v1/models/", "/v1/models/a%2Fb", "/console/nothing.js"])
def test_unknown_route(server, path):
    assert "/docs" in problem(server.http.get(path), 404, "route_not_found")


@pytest.mark.parametrize(
    ("method", "path", "allowed"),
    [
        ("POST", "/v1/models/diabetes", "GET, PUT, DELETE"),
        ("GET", PREDICT, "POST"),
        ("PUT", "/", "GET, HEAD"),
        ("PUT", "/docs/assets/swagger-ui.css", "GET, HEAD"),
    ],
)
def test_wrong_method_lists_the_right_ones(server, method, path, allowed):
    response = server.http.request(method, path)
    assert allowed in problem(response, 405, "method_not_allowed")
    assert response.headers["allow"] == allowed


def test_an_option_in_the_url_is_refused_rather_than_ignored(server):
    response = server.http.post(PREDICT, params={"alpha": 0.01}, json={"x": PATIENT})
    assert "'alpha'" in problem(response, 422, "invalid_request")


@pytest.mark.parametrize("bad", ["%2E%2E", ".hidden", "a%5Cb", "a%00", "a%0A", "a%20b", "%C3%A9", "a" * 101])
def test_unsafe_names_are_refused(server, bad):
    problem(server.http.put(f"/v1/datasets/{bad}", json=linear_data()), 422, "invalid_name")


@pytest.mark.parametrize("literal", ["NaN", "Infinity", "-Infinity", "1e999", "9" * 400])
@pytest.mark.parametrize(
    ("method", "path", "template", "place"),
    [
        ("PUT", "/v1/datasets/bad", '{"X": [[1, 2], [3, @]], "y": [1, 2]}', "X[1][1]"),
        ("PUT", "/v1/datasets/bad", '{"X": [[1], [3]], "y": [1, @]}', "y[1]"),
        ("PUT", "/v1/datasets/bad", '{"records": [{"size": @, "y": 1}], "target": "y"}', "size"),
        ("PUT", "/v1/models/bad", '{"dataset": "diabetes", "penalty": {"strength": @}}', "penalty.strength"),
        ("POST", PREDICT, '{"x": {"bmi": @}}', "bmi"),
        ("POST", PREDICT, f'{{"x": {PATIENT}, "bounds": {{"upper": @}}}}', "bounds.upper"),
    ],
    ids=["X", "y", "records", "strength", "x", "bounds"],
)
def test_numbers_that_are_not_finite_are_refused_by_place(server, method, path, template, place, literal):
    response = server.http.request(method, path, content=template.replace("@", literal))
    is_cell = "/datasets/" in path and place != "y[1]"
    assert place in problem(response, 422, "not_finite" if is_cell else "invalid_request")


@pytest.mark.parametrize("body", [b"", b"{", b'{"x": [1,]}', b"\xff\xfe", b'{"x": ["\\ud800"]}'])
def test_malformed_json(server, body):
    problem(server.http.post(PREDICT, content=body), 422, "invalid_json")


def test_unknown_fields_are_refused_by_name(server):
    response = server.http.post(PREDICT, json={"x": PATIENT, "alhpa": 0.1})
    assert "alhpa" in problem(response, 422, "invalid_request")
    assert [error["field"] for error in response.json()["errors"]] == ["alhpa"]


@pytest.mark.parametrize(("query", "place"), [("decimal=dot", "decimal"), ("delimeter=x", "delimeter")])
def test_wrong_and_unknown_query_parameters(server, query, place):
    response = server.http.put(f"/v1/datasets/bad/file?target=y&{query}", content="x,y\n1,2\n")
    assert f"`{place}`" in problem(response, 422, "invalid_request")


def test_curls_default_content_type_is_taken_for_json(server):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    assert server.http.post(PREDICT, content=json.dumps({"x": PATIENT}), headers=headers).status_code == 200


@pytest.mark.parametrize(
    ("path", "headers", "remedy"),
    [
        ("/v1/datasets/bad", {"Content-Type": "text/csv"}, "/file"),
        ("/v1/datasets/bad", {"Content-Encoding": "gzip"}, "Content-Encoding"),
        (
            "/v1/datasets/bad/file?target=y",
            {"Content-Type": "multipart/form-data; boundary=b"},
            "--data-binary",
        ),
    ],
)
def test_bodies_that_would_be_misread(server, path, headers, remedy):
    response = server.http.put(path, content="x,y\n1,2\n", headers=headers)
    assert remedy in problem(response, 415, "unsupported_media_type")


@pytest.mark.parametrize(
    ("method", "path", "length", "limit"),
    [
        ("POST", PREDICT, 2001, "max_body_bytes"),
        ("PUT", "/v1/datasets/big", 3_000_001, "max_upload_bytes"),
        ("POST", "/v1/previews", 10**15, "max_upload_bytes"),
    ],
)
def test_an_announced_excess_is_refused_before_the_body(guarded, method, path, length, limit):
    with connection(guarded) as opened:
        opened.sendall(head(method, path, length, ADMIN))
        assert limit in problem(read_response(opened), 413, "body_too_large")


def test_an_unannounced_excess_is_counted_as_it_streams(guarded):
    body = json.dumps({"x": PATIENT}).encode().ljust(2000)
    assert guarded.http.post(PREDICT, content=iter([body]), headers=ADMIN).status_code == 200
    problem(guarded.http.post(PREDICT, content=iter([body, b" "]), headers=ADMIN), 413, "body_too_large")


def test_a_refused_upload_leaves_nothing_on_disk(guarded):
    pieces = (b"1,2\n" * 25_000 for _ in range(31))
    response = guarded.http.put("/v1/datasets/big/file?target=y", content=pieces, headers=ADMIN)
    problem(response, 413, "body_too_large")
    files = [path for path in guarded.data_dir.rglob("*") if path.is_file()]
    assert files
    assert not any(path.read_bytes().startswith(b"1,2\n") for path in files)


def test_nesting(guarded):
    def nested(depth):
        body = '{"x": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"
        return guarded.http.post(PREDICT, content=body, headers=ADMIN)

    problem(nested(5), 422, "invalid_request")
    assert "max_json_depth of 5" in problem(nested(6), 422, "limit_exceeded")


@pytest.mark.parametrize(
    ("method", "path", "body", "code", "limit"),
    [
        ("PUT", "/v1/datasets/big", linear_data(501), "too_many_rows", "max_rows"),
        ("POST", f"{PREDICT}-batch", {"rows": [PATIENT] * 7}, "limit_exceeded", "max_batch_size"),
    ],
    ids=["table", "model"],
)
def test_the_workers_keep_to_the_servers_limits(guarded, method, path, body, code, limit):
    assert limit in problem(guarded.http.request(method, path, json=body, headers=ADMIN), 422, code)


def test_a_stalled_body(guarded):
    with connection(guarded) as opened:
        opened.sendall(head("POST", PREDICT, 100, ADMIN) + b"{")
        assert "body_timeout" in problem(read_response(opened), 408, "body_timeout")


def test_headers_are_bounded_for_each_request(server):
    with connection(server) as opened:
        for _ in range(2):
            opened.sendall(head("GET", "/health/live", 0, {"X-Padding": "a" * 60_000}))
            assert read_response(opened).status_code == 200
        opened.sendall(head("GET", "/health/live", 0, {"X-Padding": "a" * 70_000})[:65_537])
        assert "max_header_bytes" in problem(read_response(opened), 431, "headers_too_large")


def test_a_request_that_is_not_http(server):
    with connection(server) as opened:
        opened.sendall(b"GET /a b c\r\n\r\n")
        problem(read_response(opened), 400, "invalid_http")
