"""From a file to a model, and from its columns to a row."""

import csv
import json

import numpy as np
import pytest
from playwright.sync_api import expect

from service_tests.console.helpers import as_csv, assert_shows, houses, put_model, run_curl


def test_markup_and_shell_syntax_stay_text_from_file_to_curl(console, server, name):
    area, price, north = '<img src=x onerror="alert(1)">', "<i>a&b=c#d</i>", "<b>it's $(echo x) `id` \\ é</b>"
    console.open(server)
    console.drop("<u>houses.csv", as_csv(houses(area, "__proto__", price, north)))
    expect(console["#columns tbody th"]).to_have_text([area, "__proto__", price])
    expect(console["#file-name"]).to_have_text("<u>houses.csv")
    expect(console["#target"]).to_have_value("")  # either column of numbers could be meant
    console.choose("Column to predict", price)
    console.fit(name)
    expect(console["#importance"]).to_contain_text(area)

    expect(console["#headline h2"]).to_contain_text(price)
    expect(console["#chart"]).to_contain_text(price)
    console.choose("__proto__", "south")
    console.choose("__proto__", north)
    console.field(area).fill("90")
    console.settle()
    expected = server.http.post(
        f"/v1/models/{name}/predict", json={"x": [90, north], "detail": "path"}
    ).json()
    assert run_curl(console) == expected
    assert_shows(console, expected)

    console.choose("__proto__", "(another value…)")
    console.field("__proto__").fill("<s>west</s>")
    expect(console["#warnings"]).to_contain_text("<s>west</s>")
    console.field(area).fill("<s>large</s>")
    expect(console["#answer-activity .error"]).to_contain_text("<s>large</s>")
    expect(console.field(area)).to_have_attribute("aria-invalid", "true")
    expect(console["#set"]).to_be_hidden()
    expect(console["main :is(img, b, i, u, s)"]).to_have_count(0)


def test_an_ambiguity_is_settled_and_the_choices_reach_the_model(console, server, name):
    records = [
        house | {"sold": f"{row % 12 + 1:02}/03/2024", "zone": row % 3, "garden": ["yes", "no"][row % 5 > 1]}
        for row, house in enumerate(houses())
    ]
    records[5]["price"] = ""
    console.open(server)
    console.drop("houses.csv", as_csv(records))
    expect(console["#read-activity .error"]).to_contain_text("date_order")
    console.press("Date order: month, day, year")
    expect(console["#columns tr:has-text('sold')"]).to_contain_text("2024-02-03")
    console.choose("Column to predict", "price")
    console.choose("Read zone as", "as categories")
    expect(console["#columns tr:has-text('zone')"]).to_contain_text("3 values")
    console.unfold("Model options")
    console.choose("Kind of model", "linear")
    console.choose("Penalty (linear only)", "lasso")
    console.choose("Cover each group of", "garden")
    console.fit(name)

    model = server.http.get(f"/v1/models/{name}").json()
    assert (model["target"], model["penalty"]["kind"], model["group_by"]) == ("price", "lasso", "garden")
    types = {column["name"]: column["type"] for column in model["inputs"]}
    assert (types["sold"], types["zone"]) == ("date", "category")
    assert console.field("sold").input_value().startswith("2024-")
    expect(console["#warnings"]).to_contain_text("Left out 1 row")
    expect(console["#proven"]).to_contain_text("in each group of garden")
    assert_shows(console, run_curl(console))


def test_the_first_fit_is_automatic_and_takes_only_options_that_go_with_it(console, server, name):
    records = [
        house | {"price": house["price"] - 200, "floor": row % 4} for row, house in enumerate(houses())
    ]
    console.open(server)
    console.drop("houses.csv", as_csv(records))
    expect(console["#target"]).to_have_value("price")
    console.unfold("Model options")
    console.choose("Kind of model", "linear")
    console.choose("Penalty (linear only)", "lasso")
    console.choose("Kind of model", "automatic")
    expect(console["#penalty"]).to_be_disabled()
    console.choose("Fit the target", "as a logarithm")
    console.field("Model name").fill(name)
    console.press("Fit")
    expect(console["#fit-activity .error"]).to_contain_text("A logarithm needs")
    expect(console["#transform"]).to_have_attribute("aria-invalid", "true")
    console.choose("Fit the target", "on a learnt scale")
    console.fit(name)

    model = server.http.get(f"/v1/models/{name}").json()
    assert (model["basis"], model["noise"], model["target_transform"]) == ("smooth", "learned", "auto")
    assert_shows(
        console, server.http.post(f"/v1/models/{name}/predict", json={"x": model["typical_row"]}).json()
    )
    expect(console["#chart .knot"]).to_have_count(0)  # they are not in the target's units


def test_a_file_of_rows_comes_back_with_its_sets(console, server, name):
    put_model(server, name)
    console.open(server, name)
    console.drop("wrong.csv", "size,district\n90,north\n", on="#queries-card")
    expect(console["#queries-activity .error"]).to_contain_text("'area'")

    rows = [{"area": 90, "district": "north"}, {"area": 120, "district": "<b>west</b>"}]
    console.field("Miss rate α").fill("0.2")
    console.drop("new.csv", as_csv(rows), on="#queries-card")
    expect(console["#queries-result .warning"].first).to_contain_text("first in row 2")
    expect(console["#queries-result"]).to_contain_text("<b>west</b>")
    with console.page.expect_download() as download:
        console.page.get_by_role("link", name="Download new-sets.csv").click()
    lines = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    for row, line in zip(rows, lines, strict=True):
        answer = server.http.post(f"/v1/models/{name}/predict", json={"x": row, "alpha": 0.2}).json()
        assert [float(line["lower"]), float(line["upper"])] == pytest.approx(
            [answer["lower"], answer["upper"]]
        )


def test_nothing_is_replaced_or_misread_unannounced(console, server, name):
    put_model(server, name)
    console.open(server, name)
    console["#file"].set_input_files({"name": f"{name}.csv", "mimeType": "text/csv", "buffer": b""})
    expect(console["#read-activity .error"]).to_be_visible()
    expect(console["#fit"]).to_be_hidden()

    records = [house | {"rent": ["$5", "€7"][row % 2]} for row, house in enumerate(houses())]
    console.drop(f"{name}.csv", as_csv(records))
    console.press("Columns to leave out…")
    console.page.keyboard.type("rent")
    console.press("Read again")
    expect(console["#columns tr:has-text('rent')"]).to_contain_text("Left out")
    expect(console.field("Model name")).to_have_value(f"{name}-2")
    expect(console["#replacing"]).to_be_hidden()
    console.field("Model name").fill(name)
    expect(console["#replacing"]).to_be_visible()
    expect(console["#fit-button"]).to_have_text("Replace and fit")


def test_a_wide_model_has_a_short_form_and_a_curl_line_that_runs(console, server, name):
    cells = np.random.default_rng(0).normal(size=(30, 1500))
    names = [f"{'reading of a sensor ' * 5}{index}." for index in range(1500)]
    put_model(server, name, {"X": cells.tolist(), "y": cells[:, 0].tolist(), "feature_names": names})
    console.open(server, name)
    expect(console["#row input"]).to_have_count(40)
    console["#find"].fill("1499.")
    console["#row input"].fill("2.5")
    console.settle()
    line = console["#curl"].text_content()
    assert len(line) > 2**17  # more than one argument may hold
    assert json.loads(line.splitlines()[-2])["x"][names[-1]] == 2.5
    assert_shows(console, run_curl(console))
