"""Measure every part, or the parts named, and rewrite their tables in docs/speed.md."""

import argparse
import shutil
import time

from threadpoolctl import threadpool_limits

from benchmarks.pages import DOCS, hardware, write_block
from benchmarks.speed import files, learnt, methods, peers, routes, upkeep

# A part's name is that of its block in the page. Its function takes the factor by which sizes shrink.
PARTS = {
    "routes": routes.measure,
    "files": files.measure,
    "methods": methods.measure,
    "learnt": learnt.measure,
    "upkeep": upkeep.measure,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="a tenth of the sizes, and only print")
    arguments = parser.parse_args()
    names = arguments.parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if "routes" in names:
        if not shutil.which("wrk"):
            parser.error("the part `routes` needs the program wrk. Install it, or name the other parts")
        peers.install_mlserver()
    for name in names:
        started = time.monotonic()
        with threadpool_limits(1):
            figures = PARTS[name](10 if arguments.quick else 1)
        print(f"{figures}\n\nThe part `{name}` took {time.monotonic() - started:.0f} s.\n", flush=True)
        if not arguments.quick:
            write_block(DOCS / "speed.md", name, f"{figures}\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    main()
