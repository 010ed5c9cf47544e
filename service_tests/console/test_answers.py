"""What the console draws and says about a set."""

import numpy as np
import pytest
from playwright.sync_api import expect

from service_tests.console.helpers import assert_shows, houses, numbers_in, put_model, run_curl


def axis_reader(console):
    """From pixels to the target's units, by the printed ticks alone."""
    labels = console["#chart .tick"].all()
    pixels = [float(label.get_attribute("x")) for label in labels]
    return np.poly1d(np.polyfit(pixels, [numbers_in(label.text_content())[0] for label in labels], 1))


def points(shape):
    return np.array([pair.split(",") for pair in shape.get_attribute("points").split()], dtype=float)


def drawn_span(console, kind):
    across = axis_reader(console)(points(console[f"#chart .{kind}"])[:, 0])
    return across.min(), across.max()


def drawn_knots(console):
    pixels = console["#chart circle"].evaluate_all("knots => knots.map(knot => knot.cx.baseVal.value)")
    return axis_reader(console)(pixels)


def rewrite_answers(console, **changes):
    """Give real answers a shape that no small model is sure to produce."""

    def rewrite(route):
        answer = route.fetch().json()
        certificate = answer["certificate"] | changes["certificate"]
        route.fulfill(json=answer | changes | {"certificate": certificate})

    console.page.route("**/predict", rewrite)


def test_the_chart_and_the_text_agree_with_the_service(console, server, name):
    put_model(server, name, loss={"kind": "logcosh"})
    console.open(server, name)
    console.unfold("Set options")
    console.field("Duality gap ε").fill("100")
    console.settle()
    answer = run_curl(console)
    certificate = answer["certificate"]
    (inner,) = certificate["inner"]
    assert certificate["slack"] > 0.01  # or the two sets could be mixed up unnoticed

    assert_shows(console, answer)
    assert drawn_span(console, "outer") == pytest.approx((answer["lower"], answer["upper"]))
    assert drawn_span(console, "inner") == pytest.approx((inner["lower"], inner["upper"]))
    lower, upper = numbers_in(console["#proven li:has-text('all in the exact set')"].inner_text())
    assert inner["lower"] <= lower < upper <= inner["upper"]

    knots = certificate["path"]["knots"]
    drawn = drawn_knots(console)
    assert len(drawn) > 0
    assert all(min(abs(z - knot["z"]) for knot in knots) < 1e-3 for z in drawn)
    gaps = [numbers_in(text)[0] for text in console["#knots td"].all_text_contents()]
    assert all(knot["gap"] <= gap <= 1.1 * knot["gap"] for knot, gap in zip(knots, gaps, strict=True))

    across, down = points(console["#chart .curve.upper"]).T
    above = axis_reader(console)(across[down < float(console["#chart .alpha-line"].get_attribute("y1"))])
    step = 0.02 * (answer["upper"] - answer["lower"])
    assert answer["lower"] - step <= above.min() <= inner["lower"] + step
    assert inner["upper"] - step <= above.max() <= answer["upper"] + step


def test_unbounded_and_empty_sets(console, server):
    console.open(server)
    expect(console[".badge"]).to_have_text("Proven to contain the exact set")
    console.field("Miss rate α").fill("0.001")
    console.settle()
    expect(console["#set"]).to_have_text("any value")
    message = run_curl(console)["warnings"][0]["message"]
    expect(console["#warnings"]).to_contain_text(message.replace("`", ""))  # names are shown as code
    expect(console["#chart-caption"]).to_contain_text("goes on beyond the chart")

    console.field("Miss rate α").fill("0.1")
    console.unfold("Set options")
    console.choose("Side", "upper limit")
    console.settle()
    expect(console["#set"]).to_contain_text("or less")
    assert drawn_span(console, "outer")[1] == pytest.approx(run_curl(console)["upper"])

    console.field("Smallest possible").fill("5000")
    console.settle()
    expect(console["#set"]).to_have_text("empty set")
    expect(console["#chart .outer"]).to_have_count(0)
    expect(console["#not-proven"]).to_contain_text("bounds are taken on trust")


def test_several_pieces_with_an_open_tail(console, server):
    pieces = [(100.04, 150.0), (150.001, 200.06), (260.0, None)]
    rewrite_answers(
        console,
        intervals=[{"lower": lower, "upper": upper} for lower, upper in pieces],
        prediction=120.0,
        certificate={"encloses": "searched", "searched": {"lower": None, "upper": 280.0}, "slack": None},
    )
    console.open(server)
    expect(console["#set"]).to_have_text("100.04 to 200.06; 260 or more")
    expect(console["#headline"]).to_contain_text("2 separate pieces · Unbounded")
    expect(console[".badge"]).to_have_text("Proven where searched")
    expect(console["#proven"]).to_contain_text("(280 or less)")
    expect(console["#not-proven"]).to_contain_text("Nothing is proven beyond the values searched")
    expect(console["#chart .outer"]).to_have_count(3)
    expect(console["#chart .unsearched"]).to_have_count(1)


def test_no_proof_is_claimed_that_the_model_lacks(console, server, name):
    put_model(server, name, tuning="all")
    console.open(server, name)
    expect(console[".badge"]).to_have_text("Proven set, approximate coverage")
    expect(console["#proven"]).not_to_contain_text("90%")

    put_model(server, name)  # replaced behind the page's back
    console.press("Predict")
    expect(console["#proven"]).to_contain_text("at least 90%")

    put_model(server, name, loss={"kind": "absolute"}, penalty={"kind": "lasso", "strength": 1.0})
    console.press("Predict")
    expect(console[".badge"]).to_have_text("Not proven")
    expect(console["#proven"]).not_to_contain_text("exact")
    expect(console["#chart .inner"]).to_have_count(0)


def test_knots_of_a_log_model_are_drawn_in_the_targets_units(console, server, name):
    put_model(server, name, target_transform="log")
    console.open(server, name)
    answer = run_curl(console)
    assert_shows(console, answer)
    assert min(abs(drawn_knots(console) - answer["prediction"])) < 1e-3


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e18, 0), (1e-3, -1e6)])
def test_targets_of_any_size_keep_their_digits(console, server, name, scale, shift):
    records = [house | {"price": house["price"] * scale + shift} for house in houses()]
    put_model(server, name, {"records": records, "target": "price"})
    console.open(server, name)
    answer = run_curl(console)
    assert_shows(console, answer)
    assert np.diff(drawn_span(console, "outer")) / (answer["upper"] - answer["lower"]) == pytest.approx(1)


def test_chances_and_quantiles_follow_the_row(console, server):
    console.open(server)
    console.field("bmi").fill("35")
    console.settle()
    console.field("Chance that progression is over").fill("250")
    console.settle()
    x = server.http.get("/v1/models/diabetes").json()["typical_row"] | {"bmi": 35}
    found = server.http.post("/v1/models/diabetes/distribution", json={"x": x, "thresholds": [250]}).json()
    (at_most,) = found["probabilities"]
    lower, upper = numbers_in(console["#chance"].inner_text())
    assert 0 <= 100 * (1 - at_most["upper"]) - lower < 0.1
    assert 0 <= upper - 100 * (1 - at_most["lower"]) < 0.1
    shown = [numbers_in(text)[-1] for text in console["#quantiles dd"].all_inner_texts()]
    assert shown == pytest.approx([quantile["upper"] for quantile in found["quantiles"]], abs=0.5)


def test_an_error_is_plain_and_marks_its_field_until_it_is_mended(console, server):
    console.open(server)
    console.unfold("Set options")
    for label, text, words in [
        ("bmi", "tall", "'bmi' is 'tall'. Give a number, such as 1234.5, or leave it empty."),
        ("Miss rate α", "10", "between 0 and 1"),
        ("Largest possible", "lots", "must be a plain number"),
        ("Chance that progression is over", "much", "Type a plain number"),
    ]:
        field = console.field(label)
        before = field.input_value()
        field.fill(text)
        expect(console[".error"]).to_contain_text(words)
        expect(field).to_have_attribute("aria-invalid", "true")
        field.fill(before)
        console.settle()
        expect(console["[aria-invalid]"]).to_have_count(0)
