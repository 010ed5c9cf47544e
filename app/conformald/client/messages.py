"""Rewording the service's messages for a caller who sees the request differently."""

import re
from collections.abc import Callable

# Messages quote users' text as Python's repr does.
_QUOTED = r"""(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ROW = r"\brows\[(?P<index>\d+)\]|^Row (?P<spelt>\d+)"


def reword(message: str, pattern: str, replacement: Callable[[re.Match[str]], str]) -> str:
    """Replace what `pattern` matches, except inside quoted names and cells."""
    return re.sub(
        f"(?P<quoted>{_QUOTED})|{pattern}", lambda found: found["quoted"] or replacement(found), message
    )


def rename_rows(message: str, name: Callable[[int], str]) -> str:
    """Call each row of a batch by `name` of its index."""
    return reword(message, _ROW, lambda found: name(int(found["index"] or found["spelt"])))
