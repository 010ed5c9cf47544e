"""Run every part and rewrite the figures of docs/speed.md, or run the parts named and only print."""

import argparse
import os
import platform
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.speed import in_process, report, served
from conformald.conformal import warm_up

PARTS = {part.__name__: part for part in (*in_process.PARTS, *served.PARTS)}


def hardware():
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(":")[2].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0] if names else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, with Python {platform.python_version()}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    chosen = parser.parse_args().parts
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    warm_up()
    rows = []
    with threadpool_limits(1):
        for name in chosen or PARTS:
            for row in PARTS[name]():
                print(row.markdown(), flush=True)
                rows.append(row)
    if not chosen:
        report.write(Path(__file__).parents[2] / "docs" / "speed.md", rows, hardware())


if __name__ == "__main__":
    main()
