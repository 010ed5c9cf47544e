"""The examples of a Markdown page.

Blocks marked `sh` or `python` are run, unless the line above them is `<!-- not run -->`. A block below
`<!-- output -->` shows some of what the last block that ran has printed. There, `…` stands for a
number that rounding decides, and so differs between processors.
"""

import json
import math
import re
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
MANUAL = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


class Block(NamedTuple):
    line: int
    language: str
    text: str
    is_output: bool


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    """The blocks to run and the outputs to compare, in order."""
    lines = ["", *page.splitlines()]
    for token in MarkdownIt().parse(page):
        if token.type == "fence":
            mark, language = lines[token.map[0]].strip(), token.info.strip()
            is_output = mark == "<!-- output -->"
            if is_output or (language in ("sh", "python") and mark != "<!-- not run -->"):
                yield Block(token.map[0] + 1, language, token.content, is_output)


def shows(block, printed):
    """Whether all that `block` shows was printed, with numbers that agree to 1% or 0.001."""
    if block.language == "json":
        return _within(json.loads(block.text), json.loads(printed))
    lines = [_words(line) for line in printed.splitlines()]
    shown = [_words(line) for line in block.text.splitlines() if re.search(r"\w", line)]
    return all(any(_within(words, line) for line in lines) for words in shown)


def _words(line):
    return [float(word) if _NUMBER.fullmatch(word) else word for word in _NUMBER.sub(r" \1 ", line).split()]


def _within(shown, printed):
    if isinstance(shown, dict) and isinstance(printed, dict):
        return all(key in printed and _within(value, printed[key]) for key, value in shown.items())
    if isinstance(shown, list) and isinstance(printed, list):
        return len(shown) == len(printed) and all(map(_within, shown, printed))
    if {type(shown), type(printed)} <= {int, float}:
        return math.isclose(shown, printed, rel_tol=0.01, abs_tol=0.001)
    return shown == printed or (shown == "…" and isinstance(printed, float))
