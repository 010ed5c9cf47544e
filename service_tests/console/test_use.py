"""Keys, slow and failed requests, the keyboard and narrow screens."""

from playwright.sync_api import expect

from service_tests.console.helpers import as_csv, assert_shows, houses, run_curl
from service_tests.servers import running_server


def tab_to(console, selector):
    for _ in range(60):
        console.page.keyboard.press("Tab")
        if console[f"{selector}:focus"].count():
            return
    raise AssertionError(f"Tab never reaches {selector}")


def test_a_late_answer_to_an_earlier_question_is_never_shown(console, server):
    console.open(server)
    held = []
    console.page.route("**/predict", lambda route: held.append(route), times=1)
    with console.page.expect_request("**/predict"):
        console["#alpha-slider"].fill("0.5")
    expect(console["#answer-activity progress"]).to_be_visible()
    expect(console["#headline"]).to_have_css("opacity", "0.4")
    late = held[0].fetch()

    with console.page.expect_event("requestfailed") as abandoned:
        console["#alpha-slider"].fill("0.2")
    assert abandoned.value.post_data_json["alpha"] == 0.5
    console.settle()
    held[0].fulfill(response=late)
    assert_shows(console, run_curl(console))
    expect(console["#headline h2"]).to_contain_text("80%")


def test_failures_and_cancelled_work_can_be_tried_again(console, server):
    console.open(server)
    console.page.route("**/predict", lambda route: route.abort(), times=1)
    console.press("Predict")
    expect(console["#answer-activity .error"]).to_contain_text("could not be reached")
    expect(console["#set"]).to_be_hidden()

    console.page.route("**/p-values", lambda route: route.fulfill(status=502, body="<h1>Down</h1>"), times=1)
    console.field("age").fill("60")
    expect(console["#answer-activity .error"]).to_contain_text("502")
    assert_shows(console, run_curl(console))  # only the curve failed
    console.press("Try again")
    console.settle()
    expect(console["#chart-caption"]).to_contain_text("bounds are proven")

    console.page.route("**/evaluate", lambda route: None, times=1)
    with console.page.expect_request("**/evaluate"):
        console.press("Test on held-out rows")
    console.press("Cancel")
    console.press("Try again")
    expect(console["#comparison table"]).to_be_visible()


def test_the_whole_way_by_keyboard_on_a_narrow_screen(console, server, name):
    page, keyboard = console.page, console.page.keyboard
    overflow = "document.documentElement.scrollWidth - innerWidth"
    page.set_viewport_size({"width": 320, "height": 640})
    console.open(server)
    with page.expect_file_chooser() as chooser:
        tab_to(console, "#file")
        keyboard.press("Space")
    text = as_csv(houses(area="area" * 30, price="price" * 30, north="north" * 30))
    chooser.value.set_files({"name": f"{name}.csv", "mimeType": "text/csv", "buffer": text.encode()})
    expect(console["#fit-button"]).to_be_visible()
    assert page.evaluate(overflow) <= 0

    tab_to(console, "#target")
    keyboard.press("End")
    tab_to(console, "#fit-button")
    keyboard.press("Enter")
    expect(console["#models"]).to_have_value(name)
    console.settle()
    assert console["#set"].bounding_box()["y"] + page.evaluate("scrollY") < 400
    tab_to(console, "#alpha-slider")
    keyboard.press("ArrowRight")
    expect(console["#headline h2"]).to_contain_text("89%")
    tab_to(console, "#evaluate")
    keyboard.press("Enter")
    expect(console["#comparison table"]).to_be_visible()
    assert page.evaluate(overflow) <= 0

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    tab_to(console, "#copy")
    keyboard.press("Enter")
    expect(console["#copied"]).to_have_text("Copied")
    assert page.evaluate("navigator.clipboard.readText()") == console["#curl"].text_content()


def test_keys_unlock_what_was_refused_and_are_never_shown(console, tmp_path):
    def enter(key):
        console.press("Enter a key")
        console["#key"].fill(key)
        console.press("Use key")

    with running_server(tmp_path, admin_keys="admin-secret", predict_keys="predict-secret") as server:
        console.page.goto(server.url)
        enter("wrong")
        expect(console["#model-activity .error"]).to_contain_text("not one of this server's")
        enter("predict-secret")
        expect(console["#models"]).to_have_text("No models yet")
        console.drop("houses.csv", as_csv(houses()))
        expect(console["#read-activity .error"]).to_contain_text("admin key")
        enter("admin-secret")
        console.fit("houses")

        console.page.reload()
        console.settle()
        assert "secret" not in console.page.content() + console.page.url
        assert run_curl(console)["status"] == 401
        assert_shows(console, run_curl(console, CONFORMALD_API_KEY="predict-secret"))
