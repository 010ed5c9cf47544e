"""The OpenAPI document: committed, complete, and true of the running service."""

import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest

from service_tests.servers import PATIENCE, running_server

DOCUMENT = json.loads((Path(__file__).parents[2] / "docs" / "openapi.json").read_text())
SCHEMAS = DOCUMENT["components"]["schemas"]
ERRORS = DOCUMENT["components"]["responses"]
ROUTES = [(method, path, route) for path, item in DOCUMENT["paths"].items() for method, route in item.items()]


@pytest.fixture(scope="module")
def disposable(tmp_path_factory):
    """A server whose demo may be changed."""
    with running_server(tmp_path_factory.mktemp("disposable"), "--demo") as server:
        yield server


def faults(schema, value):
    validator = jsonschema_rs.Draft202012Validator(schema | {"components": DOCUMENT["components"]})
    return [error.message for error in validator.iter_errors(value)]


def references(node):
    return set(re.findall(r"#/components/schemas/(\w+)", json.dumps(node)))


def reachable(node):
    found = references(node)
    return found.union(*(reachable(SCHEMAS[name]) for name in found))


def test_the_committed_document_is_the_served_one(server):
    assert server.http.get("/openapi.json").json() == DOCUMENT, "run scripts/openapi and commit the result"


def test_routes_have_short_ids_descriptions_and_typed_errors():
    assert len({route["operationId"] for _, _, route in ROUTES}) == len(ROUTES)
    for _, path, route in ROUTES:
        media, schema = (
            ("application/json", "InferenceProblem")
            if path.startswith("/v2")
            else ("application/problem+json", "Problem")
        )
        assert re.fullmatch(r"[a-z]+(_[a-z]+)?", route["operationId"])
        assert route["description"]
        for status, response in route["responses"].items():
            if int(status) >= 400:
                shared = ERRORS[response["$ref"].removeprefix("#/components/responses/")]
                assert references(shared["content"][media]) == {schema}


def test_every_field_and_parameter_has_a_description_and_a_valid_example():
    members = {
        f"{name}.{key}": member for name in SCHEMAS for key, member in SCHEMAS[name]["properties"].items()
    }
    for _, _, route in ROUTES:
        members |= {
            f"{route['operationId']}.{each['name']}": each["schema"] for each in route.get("parameters", [])
        }
    for place, member in members.items():
        assert member.get("description") and member.get("examples"), place
        assert faults(member, member["examples"][0]) == [], place


def test_the_document_avoids_what_generators_mishandle():
    requests = reachable([route.get("requestBody") for _, _, route in ROUTES])
    answers = reachable([ERRORS, *(route["responses"] for _, _, route in ROUTES)])
    assert requests | answers == set(SCHEMAS)
    assert not requests & answers
    assert not re.search(r'"(prefixItems|discriminator|default)":', json.dumps(SCHEMAS))
    for _, _, route in ROUTES:
        for part in (route.get("requestBody", {}), *route["responses"].values()):
            assert len(part.get("content", {})) <= 1


def test_every_routes_example_works(disposable):
    bundle = disposable.http.get("/v1/models/diabetes/bundle").content  # too large to be an example
    for method, path, route in sorted(ROUTES, key=lambda each: each[0] == "delete"):
        given = {each["name"]: each["schema"]["examples"][0] for each in route.get("parameters", [])}
        url = path.format(name=given.pop("name", None))
        headers = {key: given.pop(key) for key in given.keys() & {"Idempotency-Key"}}
        body = {}
        for media in route.get("requestBody", {}).get("content", {}).values():
            named = [SCHEMAS[name]["examples"][0] for name in references(media)]
            body = {"json": named[0]} if named else {"content": media.get("example", bundle)}
        response = disposable.http.request(method, url, params=given, headers=headers, **body)
        assert response.is_success, response.text
        declared = route["responses"][str(response.status_code)].get("content", {})
        if "application/json" in declared:
            assert faults(declared["application/json"]["schema"], response.json()) == []


def test_schemathesis_finds_no_server_error_and_no_schema_violation(disposable, tmp_path):
    checks = (
        "not_a_server_error,status_code_conformance,content_type_conformance,"
        "response_headers_conformance,response_schema_conformance,unsupported_method"
    )
    # A random name finds no model, and would leave the questions' bodies untried.
    (tmp_path / "schemathesis.toml").write_text(
        '[[operations]]\ninclude-tag = "predictions"\nparameters = { "path.name" = "diabetes" }\n'
    )
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{disposable.url}/openapi.json"]
    options = [f"--checks={checks}", "--seed=1", "--max-examples=15", "--phases=examples,coverage,fuzzing"]
    result = subprocess.run(
        [*command, *options], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert f"Tested: {len(ROUTES)}" in result.stdout
