"""Replays the reference cases: synthetic problems whose exact sets a conic solver found by refitting."""

import json
import math
from pathlib import Path

import pytest

CASES = sorted((Path(__file__).parents[1] / "cases").glob("*.json"))
TOLERANCE = 1e-4  # the cases' ends are known to half of this
LOOSENESS = 0.002  # of the exact set's length


def ends(span):
    lower, upper = span["lower"], span["upper"]
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def cut(pieces, low, high):
    trimmed = ((max(lower, low), min(upper, high)) for lower, upper in pieces)
    return [(lower, upper) for lower, upper in trimmed if lower < upper]


def sticking_out(pieces, cover):
    """The pieces that no single piece of `cover` holds."""
    return [
        piece
        for piece in pieces
        if all(piece[0] < lower - TOLERANCE or piece[1] > upper + TOLERANCE for lower, upper in cover)
    ]


def measure(pieces):
    return math.fsum(upper - lower for lower, upper in pieces)


def test_no_case_is_missing():
    assert len(CASES) == 40


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_answer_tightly_encloses_the_exact_set(server, name, path):
    case = json.loads(path.read_text())
    for method, route, body in [
        ("PUT", f"/v1/datasets/{name}", case["dataset"]),
        ("PUT", f"/v1/models/{name}", case["model"] | {"dataset": name}),
        ("POST", f"/v1/models/{name}/predict", case["query"]),
    ]:
        response = server.http.request(method, route, json=body)
        assert response.is_success, response.text
    answer = response.json()
    certificate = answer["certificate"]

    low, high = ends(certificate["searched"])
    assert certificate["encloses"] == ("everywhere" if (low, high) == (-math.inf, math.inf) else "searched")
    assert 0 <= certificate["max_gap"] <= certificate["epsilon"]
    targets, point = case["dataset"]["y"], answer["prediction"]
    nearest = min(case["exact"], key=lambda piece: max(piece[0] - point, point - piece[1]))
    assert sticking_out([(min(targets), max(targets)), nearest], [(low, high)]) == []

    window = max(low, case["window"][0]), min(high, case["window"][1])
    exact = cut(case["exact"], *window)
    outer = cut(map(ends, answer["intervals"]), *window)
    inner = cut(map(ends, certificate["inner"]), *window)
    assert sticking_out(exact, outer) == []
    assert sticking_out(inner, exact) == []
    assert measure(outer) - measure(inner) <= LOOSENESS * measure(exact)
