"""What the console shows of a model as a whole."""

import pytest
from playwright.sync_api import expect

from service_tests.console.helpers import assert_shows, houses, numbers_in, put_model, run_curl


def test_importance_and_the_held_out_test_agree_with_the_service(console, server, name):
    server.http.put(f"/v1/models/{name}", json={"dataset": "diabetes", "group_by": "sex"}).raise_for_status()
    console.open(server, name)
    importance = server.http.get(f"/v1/models/{name}").json()["importance"]
    expect(console["#importance bdi"]).to_have_text([*list(importance)[:7], "3 others"])
    first = numbers_in(console["#importance span"].first.inner_text())
    assert first == [round(100 * max(importance.values()))]

    console.field("Miss rate α").fill("0.2")
    console.press("Test on held-out rows")
    expect(console["#tested"]).to_contain_text("The aim is 80%")
    found = server.http.post(f"/v1/models/{name}/evaluate", json={"alphas": [0.2]}).json()
    for table, results in [("comparison", found["results"]), ("slices", found["slices"])]:
        for row, result in zip(console[f"#{table} tbody tr"].all(), results, strict=True):
            coverage = numbers_in(row.locator("td:has(.hint)").inner_text())[0]
            assert coverage == pytest.approx(100 * result["coverage"], abs=0.06)
            assert pytest.approx(result["mean_length"], rel=1e-3) in numbers_in(row.inner_text())
    expect(console["#slices tbody th"].last).to_contain_text("sex: 2")

    drawn = console["#held-out svg"].evaluate(
        """plot => [...plot.querySelectorAll("circle")].map((dot, index) => {
            const [bar, y] = [plot.querySelectorAll(".held-set")[index], dot.cy.baseVal.value];
            return [bar.y2.baseVal.value <= y && y <= bar.y1.baseVal.value, dot.matches(".covered")];
        })"""
    )
    rows = sorted(found["held_out"], key=lambda row: row["prediction"])
    assert drawn == [[row["covered"]] * 2 for row in rows]


def test_a_description_stored_by_the_first_release_still_gives_a_row(console, server):
    def rewrite(route):
        later = (
            "typical_row",
            "importance",
            "learnt",
            "offset",
            "noise_column",
            "bounds",
            "n_observed",
            "drift",
        )
        route.fulfill(json={key: value for key, value in route.fetch().json().items() if key not in later})

    console.page.route("**/models/diabetes", rewrite)
    console.open(server)
    assert 40 < float(console.field("age").input_value()) < 60
    assert_shows(console, run_curl(console))
    expect(console["#importance"]).to_contain_text("Fit this model again")


def test_the_monitor_appears_with_observations_and_raises_its_alarm(console, server, name):
    def observe(records):
        server.http.post(f"/v1/models/{name}/observations", json={"records": records}).raise_for_status()
        console.press("Predict")

    put_model(server, name)
    console.open(server, name)
    expect(console["#monitor"]).to_be_hidden()
    observe(houses()[:20])
    expect(console["#drift"]).to_contain_text("No alarm")
    observe([house | {"price": house["price"] + 40 * row} for row, house in enumerate(houses()[:20])])
    expect(console["#drift"]).to_contain_text("Drift alarm")
    expect(console["#headline .badge"]).to_contain_text("drifted")

    curve = server.http.get(f"/v1/models/{name}/monitor").json()["curve"]
    alarm = float(console["#monitor .alpha-line"].last.get_attribute("y1"))
    points = console["#monitor .curve.evidence"].get_attribute("points").split()
    assert [float(point.split(",")[1]) < alarm for point in points] == [p["evidence"] > 100 for p in curve]

    console.field("Miss rate α").fill("0.5")
    console.page.get_by_label("Adapt to recent misses").check()
    console.settle()
    answer = run_curl(console)
    assert_shows(console, answer)
    assert numbers_in(console["#chart .alpha-label"].text_content()) == pytest.approx(
        [answer["effective_alpha"]], rel=1e-3
    )
    expect(console["#proven"]).not_to_contain_text("at least 50%")
