"""The system's Chromium, and the console as a user drives it."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from service_tests.tools import require_tool

PATIENCE = 60_000  # milliseconds
# No name resolves, so whatever the console needs must come from the server under test.
FLAGS = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]

expect.set_options(timeout=PATIENCE)


@contextmanager
def chromium():
    path = require_tool("chromium", "chromium-browser", "google-chrome")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=FLAGS) as browser,
    ):
        yield browser


class Console:
    def __init__(self, page):
        self.page = page
        page.set_default_timeout(PATIENCE)

    def __getitem__(self, selector):
        return self.page.locator(selector)

    def field(self, label):
        return self.page.get_by_role("textbox", name=label, exact=True)

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=label, exact=True).select_option(label=option)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def unfold(self, summary):
        self.page.get_by_text(summary, exact=True).click()

    def open(self, server, model="diabetes"):
        self.page.goto(f"{server.url}/?model={model}")
        self.settle()

    def settle(self):
        """Wait for the answer to the current question, with its curve and quantiles."""
        self["[data-answer=current] #answer-activity:empty"].wait_for(state="attached")
        self["#distribution-activity:empty"].wait_for(state="attached")

    def drop(self, name, text, on="main"):
        files = self.page.evaluate_handle(
            """([name, text]) => {
                const files = new DataTransfer();
                files.items.add(new File([text], name));
                return files;
            }""",
            [name, text],
        )
        self[on].dispatch_event("drop", {"dataTransfer": files})

    def fit(self, name):
        self.field("Model name").fill(name)
        self["#fit-button"].click()
        expect(self["#models"]).to_have_value(name)
        self.settle()
