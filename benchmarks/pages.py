"""Putting measured figures into the manual."""

import os
import platform
import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def with_block(text: str, name: str, content: str) -> str:
    """`text` with `content` between `<!-- name -->` and the next `<!-- end -->`."""
    block = re.search(f"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
    if block is None:
        raise SystemExit(f"The page has lost its block <!-- {name} -->.")
    return f"{text[: block.start(1)]}{content}\n{text[block.end(1) :]}"


def write_block(page: Path, name: str, content: str) -> None:
    page.write_text(with_block(page.read_text("utf-8"), name, content), "utf-8")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, with Python {platform.python_version()}"
