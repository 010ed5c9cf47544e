import pytest

from service_tests.console.browser import Console, chromium


# Playwright keeps an event loop running in this thread, so it must end before other modules' tests start.
@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def console(browser):
    """A fresh tab. An uncaught error or a breach of the content security policy fails the test."""
    faults = []

    def note(message):
        # Chromium also logs each refusal by the service, which tests provoke on purpose.
        if message.type == "error" and "/v1/" not in message.location["url"]:
            faults.append(message.text)

    with browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", note)
        yield Console(page)
    assert faults == []
