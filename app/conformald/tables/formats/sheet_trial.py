"""Tries a workbook under a cap on memory, as a script that takes its path and the cap.

Its reader allocates whatever rectangle a file claims, and ends the process if it cannot.
"""

import resource
import sys
from contextlib import suppress
from pathlib import Path

from python_calamine import CalamineWorkbook


def most_cells(path: Path, memory: int) -> int:
    """The cells that its largest sheet spans. What is wrong with a damaged file is for the caller to find."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError):  # not every system has this limit
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    cells = 0
    with suppress(BaseException), path.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
        for name in book.sheet_names:
            end = book.get_sheet_by_name(name).end or (0, 0)
            cells = max(cells, (end[0] + 1) * (end[1] + 1))
    return cells


if __name__ == "__main__":
    print(most_cells(Path(sys.argv[1]), int(sys.argv[2])))
