"""How deeply a JSON text nests, measured piece by piece and before any parser sees it."""

from itertools import accumulate

_IRRELEVANT = bytes(set(range(256)) - set(b'"[]{}'))
_SHORT = 1 << 14
_STEPS = {**dict.fromkeys(b"[{", 1), **dict.fromkeys(b"]}", -1)}


class NestingGauge:
    def __init__(self) -> None:
        self._depth = 0
        self._in_string = False
        self._open_escape = b""

    def is_past(self, limit: int, piece: bytes, *, last: bool) -> bool:
        """Whether the next piece nests deeper than `limit`. A last one with few brackets need not be read."""
        if last and len(piece) < _SHORT and self._depth + piece.count(b"[") + piece.count(b"{") <= limit:
            return False
        return self.feed(piece) > limit

    def feed(self, piece: bytes) -> int:
        """Take the next piece of the text, and return the greatest depth within it."""
        text = self._open_escape + piece
        if b"\\" in text:
            text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
        self._open_escape = b"\\" if text.endswith(b"\\") else b""
        # Dropping adjacent quotes moves no bracket into or out of a string, and leaves little to split.
        stretches = text.translate(None, _IRRELEVANT).replace(b'""', b"").split(b'"')
        brackets = b"".join(stretches[self._in_string :: 2])
        self._in_string ^= len(stretches) % 2 == 0
        brackets = brackets.replace(b"][", b"").replace(b"}{", b"")  # all the rows then count as one
        depths = list(accumulate(map(_STEPS.__getitem__, brackets), initial=self._depth))
        self._depth = depths[-1]
        return max(depths)
