"""Rerun the paper's experiments, and rewrite the tables and plots of docs/paper.md."""

import argparse
import platform
import sys
import time

from threadpoolctl import threadpool_limits

from benchmarks.paper import held_out, knots, levels, page, ridge
from conformald.conformal import warm_up

FULL_DRAWS = 100
STAGES = (
    ridge.sets_of_one_row,
    knots.knot_counts,
    levels.length_against_alpha,
    ridge.coverage,
    held_out.tables,
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "--draws",
        type=int,
        default=FULL_DRAWS,
        help=f"rows held out; any number but {FULL_DRAWS} is a trial, written to build/paper",
    )
    draws = parser.parse_args().draws
    if draws < 1:
        parser.error("--draws must be at least 1")
    parts: page.Parts = {}
    with threadpool_limits(1):
        warm_up()
        for stage in STAGES:
            print(f"{time.process_time():4.0f} s  {stage.__module__}.{stage.__name__}", file=sys.stderr)
            parts |= stage(draws)
    parts["run"] = (
        f"This page is from a run of {draws} draws, which took {time.process_time() / 60:.1f} minutes of "
        f"processor time on one {platform.machine()} core with Python {platform.python_version()}."
    )
    folder = page.PAGE.parent if draws == FULL_DRAWS else page.ROOT / "build" / "paper"
    page.write(parts, folder)
    print(f"Wrote {folder / page.PAGE.name}")


if __name__ == "__main__":
    main()
