"""Measure the sets on real tables, and rewrite the tables and the plot of docs/real-tables.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.pages import DOCS, write_block
from benchmarks.real_tables import linear, presets
from benchmarks.real_tables.tables import SOURCES

PARTS = ("presets", "linear")
PEER_FIGURES = Path(__file__).with_name("peers.csv")


def publish(block, content):
    print(content, end="\n\n", flush=True)
    write_block(DOCS / "real-tables.md", block, content)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="measure one part of the page")
    parser.add_argument("--peers", action="store_true", help=f"first measure {PEER_FIGURES.name} again")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        if arguments.peers:
            from benchmarks.real_tables import peers  # only this needs the peers' libraries

            pd.concat(pool.map(peers.measure, SOURCES)).to_csv(PEER_FIGURES, index=False, float_format="%.5g")
        if arguments.only != "linear":
            ours = pd.concat(pool.map(presets.measure, SOURCES), ignore_index=True)
            ratios = presets.against(ours, pd.read_csv(PEER_FIGURES))
            publish("summary", presets.summary(ratios))
            publish("tables", presets.by_table(ratios))
            publish("losses", presets.losses(ratios))
            presets.plot(ratios, DOCS / "images" / "real-tables.png")
        if arguments.only != "presets":
            for block, names in linear.SUITES.items():
                publish(block, linear.report(names, pool))


if __name__ == "__main__":
    main()
