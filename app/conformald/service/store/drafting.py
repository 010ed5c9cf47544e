"""From documents and arrays to a draft's files, writing only what is not stored already."""

import hashlib
import io
import json
import re
import secrets
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformald.service.store.entries import ARRAY, Draft, piece_name
from conformald.service.store.files import LARGE_BYTES, digest_in, disk_errors
from conformald.service.store.reading import Arrays, FileReader

_BLOCK_BYTES = 4096  # a smaller file takes as much of the disk
_NUMBERS = re.compile(rb"\[[-+0-9.,e \[\]]{64,}")
_MOST_LISTS = 4


class FileWriter:
    """Writes into a staging directory. `source` is a model's dataset, or its version before.

    A model shares its dataset's large arrays, and takes over whatever is unchanged from its version before.
    """

    def __init__(self, directory: Path, source: FileReader | None = None) -> None:
        self._directory = directory
        self._source = source
        self._tag = f".{secrets.token_hex(4)}"
        inherited = source.entry.parts.values() if source and source.entry.kind == "model" else ()
        self._inherited = {digest_in(file): file for file in inherited}

    def draft(
        self, summary: bytes, description: bytes, meta: Any, arrays: Arrays, grown: Collection[str] = ()
    ) -> Draft:
        """The arrays named in `grown` are the source's, with rows added at the end."""
        files = {
            "description": self._document(description),
            "meta": self._document(json.dumps(meta, allow_nan=False).encode()),
        }
        for name, array in arrays.items():
            start = self._source.start_of(name, array) if self._source and name in grown else []
            files[ARRAY + name] = self._unchanged(array) or self._appended(array, start)
        return Draft(
            summary,
            {piece_name(part, at): file for part in files for at, file in enumerate(files[part])},
        )

    def _document(self, text: bytes) -> list[str]:
        """Long lists of numbers, such as the holdout's rows, seldom change. Each gets a piece to itself."""
        lists = [found.span() for found in _NUMBERS.finditer(text) if len(found[0]) >= _BLOCK_BYTES]
        longest = sorted(lists, key=lambda span: span[0] - span[1])[:_MOST_LISTS]
        cuts = sorted({0, len(text), *(cut for span in longest for cut in span)})
        return [self._write(f"{self._tag}.json", text[start:end]) for start, end in pairwise(cuts)]

    def _unchanged(self, array: NDArray[Any]) -> list[str]:
        reusable = self._inherited or array.nbytes >= LARGE_BYTES
        return self._source.files_of(array) if self._source and reusable else []

    def _appended(self, array: NDArray[Any], start: list[tuple[str, int]]) -> list[str]:
        """The pieces of `start` that stay, and one more for all the rows after them.

        Each piece is at least twice as long as the next. So n rows lie in at most log₂ n + 1 pieces, and a
        row is written again only when its piece grows by half.
        """
        stored = sum(rows for _, rows in start)
        while start:
            rows = start[-1][1]
            if rows >= 2 * (len(array) - stored) and array[:rows].nbytes >= _BLOCK_BYTES:
                break
            stored -= start.pop()[1]
        kept = [file for file, _ in start]
        if kept and stored == len(array):
            return kept
        return [*kept, self._piece(array[stored:] if kept else array)]

    def _piece(self, array: NDArray[Any]) -> str:
        array = np.asarray(array, order="C")
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(array))
        suffix = ".npy" if array.nbytes >= LARGE_BYTES else f"{self._tag}.npy"
        return self._write(suffix, header.getvalue(), array.reshape(-1).view(np.uint8).data)

    def _write(self, suffix: str, *contents: bytes | memoryview) -> str:
        digest = hashlib.sha256()
        for content in contents:
            digest.update(content)
        if inherited := self._inherited.get(digest.hexdigest()):
            return inherited
        name = digest.hexdigest() + suffix
        with disk_errors(), (self._directory / name).open("wb") as file:
            file.writelines(contents)
        return name
