"""The console and the API reference, as files."""

import re

import httpx
import pytest


@pytest.mark.parametrize("page", ["/", "/docs"])
def test_a_page_and_all_it_loads_come_from_the_server_without_a_key(guarded, page):
    response = guarded.http.get(page)
    assert response.headers["content-type"].startswith("text/html")
    links = re.findall(r'<(?:script|link|img)\b[^>]*\b(?:src|href)="(?!data:)([^"]+)"', response.text)
    assert links
    for link in links:
        assert not httpx.URL(link).host
        assert guarded.http.get(response.url.join(link)).status_code == 200


@pytest.mark.parametrize("page", ["/", "/console/index.html", "/docs"])
def test_no_page_runs_injected_script_or_sits_in_a_frame(server, page):
    headers = server.http.get(page).headers
    policy = dict(rule.split(" ", 1) for rule in headers["content-security-policy"].split("; "))
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert re.fullmatch(r"'self'( 'sha256-\S+')?", policy["script-src"])
    assert headers["x-content-type-options"] == "nosniff"


@pytest.mark.parametrize("path", ["%2e%2e/errors.py", "..%2Ferrors.py", "a%00", "a" * 5000], ids=range(4))
def test_only_the_consoles_own_files_are_served(server, path):
    assert server.http.get(f"/console/{path}").status_code == 404
