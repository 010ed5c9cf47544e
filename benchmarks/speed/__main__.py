"""Run every part and rewrite the figures of docs/speed.md, or run the parts named and only print."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks.pages import DOCS, hardware, write_block
from benchmarks.speed import in_process, report, served
from conformald.conformal import warm_up

PARTS = {part.__name__: part for part in (*in_process.PARTS, *served.PARTS)}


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
        write_block(DOCS / "speed.md", "figures", f"Measured on {hardware()}.\n\n{report.table(rows)}")


if __name__ == "__main__":
    main()
