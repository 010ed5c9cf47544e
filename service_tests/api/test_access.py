"""API keys, other sites' pages, and DNS rebinding."""

import pytest

from service_tests.api.helpers import ADMIN, ADMIN_KEY, PATIENT, PREDICT, PREDICT_KEY, linear_data, problem

# Every other operation in the OpenAPI document must need an admin key.
OPEN = {"live", "ready", "server_live", "server_ready"}
FOR_PREDICT_KEYS = {
    "list_models",
    "get_model",
    "predict",
    "predict_batch",
    "predict_columns",
    "predict_file",
    "p_values",
    "distribution",
    "monitor",
    "metrics",
    "server_metadata",
    "model_metadata",
    "model_ready",
    "infer",
}


def test_every_route_keeps_to_its_role(guarded):
    paths = guarded.http.get("/openapi.json").json()["paths"]
    found = {}
    for template, methods in paths.items():
        for method, route in methods.items():
            path = template.format(name="absent")
            statuses = [
                guarded.http.request(method, path, headers=key).status_code for key in ({}, PREDICT, ADMIN)
            ]
            found[route["operationId"]] = tuple(
                status if status in (401, 403) else "in" for status in statuses
            )
    expected = dict.fromkeys(found, (401, 403, "in"))
    expected |= dict.fromkeys(FOR_PREDICT_KEYS, (401, "in", "in")) | dict.fromkeys(OPEN, ("in",) * 3)
    assert found == expected


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({}, "missing_key"),
        ({"Authorization": "Bearer"}, "missing_key"),
        ({"Authorization": f"Basic {ADMIN_KEY}"}, "missing_key"),
        ({"Authorization": f"Bearer {ADMIN_KEY[:-1]}"}, "invalid_key"),
        ({"X-API-Key": "clé".encode()}, "invalid_key"),
    ],
)
def test_a_missing_or_wrong_key(guarded, headers, code):
    response = guarded.http.get("/v1/models", headers=headers)
    problem(response, 401, code)
    assert response.headers["www-authenticate"] == "Bearer"


@pytest.mark.parametrize("headers", [{"X-API-Key": ADMIN_KEY}, {"Authorization": "bearer retired-key"}])
def test_every_listed_key_works_in_either_header(guarded, headers):
    assert guarded.http.get("/v1/datasets", headers=headers).status_code == 200


@pytest.mark.parametrize(
    ("route", "body"), [("predict", {"x": PATIENT}), ("predict-batch", {"rows": [PATIENT]})]
)
def test_a_witness_needs_an_admin_key(guarded, route, body):
    def ask(detail, key):
        return guarded.http.post(f"/v1/models/diabetes/{route}", json=body | {"detail": detail}, headers=key)

    problem(ask("witness", PREDICT), 403, "witness_forbidden")
    assert '"dual":[' in ask("witness", ADMIN).raise_for_status().text
    assert '"dual":[' not in ask("path", PREDICT).raise_for_status().text


def test_keys_are_never_logged_or_printed(guarded):
    for key in (ADMIN_KEY, PREDICT_KEY, "a-wrong-key"):
        guarded.http.get("/v1/models", params={"key": key}, headers={"X-API-Key": key})
        guarded.http.get("/health/live")  # by now the line of the request before it is written
        assert key not in guarded.log() + str(guarded.banner)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "https://other.example", "Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_another_sites_page_cannot_write(server, name, headers):
    response = server.http.put(f"/v1/datasets/{name}", json=linear_data(), headers=headers)
    problem(response, 403, "cross_site_request")
    assert "access-control-allow-origin" not in response.headers
    assert server.http.get(f"/v1/datasets/{name}").status_code == 404


def test_the_servers_own_page_can_write(server, name):
    behind_a_proxy = {"Origin": "https://public.example", "Sec-Fetch-Site": "same-origin"}
    for headers in ({"Origin": server.url}, behind_a_proxy):
        assert server.http.put(f"/v1/datasets/{name}", json=linear_data(), headers=headers).is_success


def test_an_allowed_origin_can_call(guarded):
    path, origin = "/v1/models/diabetes/predict", "https://app.example"
    asked = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    preflight = guarded.http.options(path, headers={"Origin": origin} | asked)
    page = {"Origin": origin, "Sec-Fetch-Site": "cross-site"}
    for response in (preflight, guarded.http.post(path, json={"x": PATIENT}, headers=page | PREDICT)):
        assert (response.status_code, response.headers["access-control-allow-origin"]) == (200, origin)


@pytest.mark.parametrize(
    "host", ["rebound.example", "localhost.rebound.example", "127.0.0.1.example:80", "[x"]
)
def test_without_keys_a_foreign_name_is_refused(server, host):
    assert "allowed_hosts" in problem(
        server.http.get("/v1/models", headers={"Host": host}), 403, "unknown_host"
    )
    assert server.http.get("/health/ready", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize("host", ["localhost:8000", "LOCALHOST", "[::1]:8000", "192.0.2.7"])
def test_localhost_and_addresses_are_served(server, host):
    assert server.http.get("/v1/models", headers={"Host": host}).status_code == 200


def test_with_keys_any_name_is_served(guarded):
    assert guarded.http.get("/v1/models", headers={"Host": "models.example"} | PREDICT).status_code == 200
