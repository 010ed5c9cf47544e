"""Redraws the console's picture: `python -m service_tests.console.screenshots`."""

import tempfile
from pathlib import Path

from service_tests.console.browser import Console, chromium
from service_tests.servers import running_server

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "console.png"
PATIENT = [59, 2, 32.1, 101, 157, 93.2, 38, 4, 4.86, 87]


def main():
    with (
        tempfile.TemporaryDirectory() as store,
        running_server(store, "--demo") as server,
        chromium() as browser,
    ):
        page = browser.new_page(viewport={"width": 1200, "height": 760}, device_scale_factor=1.25)
        console = Console(page)
        console.open(server)
        for control, cell in zip(console["#row input"].all(), PATIENT, strict=True):
            control.fill(str(cell))
        console.settle()
        control.blur()
        question = console["#question"].bounding_box()
        page.set_viewport_size({"width": 1200, "height": round(question["y"] + question["height"]) + 14})
        page.screenshot(path=PICTURE, animations="disabled")


if __name__ == "__main__":
    main()
