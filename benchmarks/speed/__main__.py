"""Measure every part, or the parts named, and rewrite their tables in docs/speed.md."""

import argparse
import os
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.pages import DOCS, hardware, write_block
from benchmarks.speed import methods, routes, upkeep

PARTS = ("routes", "methods", "upkeep")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument(
        "--mlserver",
        type=Path,
        default=os.environ.get("MLSERVER_VENV"),
        help="a virtual environment that has mlserver and mlserver-sklearn",
    )
    parser.add_argument("--quick", action="store_true", help="a tenth of the sizes, and only print")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if arguments.mlserver and not (arguments.mlserver / "bin" / "mlserver").exists():
        parser.error(f"{arguments.mlserver} has no bin/mlserver")
    shrink = 10 if arguments.quick else 1
    measure = {
        "routes": lambda: routes.measure(arguments.mlserver, shrink),
        "methods": lambda: methods.measure(shrink),
        "upkeep": lambda: upkeep.measure(shrink),
    }
    for name in arguments.parts or PARTS:
        with threadpool_limits(1):
            figures = measure[name]()
        print(figures, end="\n\n", flush=True)
        if not arguments.quick:
            write_block(DOCS / "speed.md", name, f"{figures}\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    main()
