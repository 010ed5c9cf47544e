"""Programs that some tests need and pip cannot install."""

import os
import shutil

import pytest


def require_tool(*names):
    """The path of the first of `names` on PATH. Without one the test is skipped, or in CI fails."""
    for name in names:
        if path := shutil.which(name):
            return path
    stop = pytest.fail if os.environ.get("CONFORMALD_TEST_REQUIRE_TOOLS") else pytest.skip
    stop(f"needs {' or '.join(names)} on PATH")
