"""Records a release's fixtures: `PYTHONPATH=<its checkout>/app python -m service_tests.released.record`.

What is here came from commit 7749c2c. Never record over it; a later release adds a folder of its own.
"""

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from conformald import Client
from conformald.cli import app
from service_tests.released import interface
from service_tests.servers import running_server

FOLDER = Path(__file__).parent / "7749c2c"
# The flags of `conformald fit` and of `conformald predict`.
PROOFS = {
    "default": ([], []),
    "log": (["--target-transform", "log"], ["--side", "upper"]),
    "huber": (["--loss", "huber"], []),
    "grid": (["--loss", "logcosh"], ["--method", "grid", "--epsilon", "1"]),
    "alphas": (["--penalty", "lasso"], ["--alpha", "0.01", "--alpha", "0.1", "--alpha", "0.4"]),
    "observed": ([], []),
    "wild": (["--loss", "absolute"], ["--alpha", "0.01", "--alpha", "0.3"]),
}
QUERIES = [{"area": 95.5, "age": 12, "colour": "Red"}, {"area": 130, "age": None, "colour": "pink"}]
OBSERVED = [
    {"area": 88, "age": 3, "colour": "BLUE", "price": 340.5},
    {"area": 120, "age": None, "colour": "amber", "price": 377},
]


def houses():
    rng = np.random.default_rng(0)
    for row in range(25):
        area, age = round(rng.normal(100, 25), 1), int(rng.integers(60))
        colour = ("red", "Red", "blue", "red", "blue", None)[row % 6]
        price = round(200 + 1.5 * area - age + 20 * (colour == "blue") + rng.normal(0, 9), 1)
        yield {"area": area, "age": None if row % 7 == 3 else age, "colour": colour, "price": price}


def write_csv(path, records):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, records[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)


def record_proofs(url, scratch):
    def run(*arguments):
        subprocess.run([sys.executable, "-m", "conformald", *arguments, "--url", url], check=True)

    for name, (fitting, asking) in PROOFS.items():
        folder = FOLDER / "proofs" / name
        folder.mkdir(parents=True)
        rows = list(houses())
        if name == "wild":
            rows[5]["price"] = 999_999_999_999
        write_csv(folder / "data.csv", rows)
        write_csv(scratch / "rows.csv", QUERIES[: 2 if name == "default" else 1])
        run("fit", folder / "data.csv", "--target", "price", "--name", name, *fitting)
        if name == "observed":
            with Client(url) as client:
                client.observe(name, OBSERVED)
            write_csv(folder / "data.csv", [*houses(), *OBSERVED])
        run("predict", name, scratch / "rows.csv", "--witness", folder, *asking)
        for path in folder.glob("*.json"):
            path.write_text(json.dumps(json.loads(path.read_text())) + "\n")


def write_places(path, places):
    lines = (
        f"{json.dumps(place)}: {json.dumps({name: facts[name] for name in facts if name != 'parent'})}"
        for place, facts in places.items()
    )
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    FOLDER.mkdir()
    write_places(FOLDER / "commands.json", interface.of_commands(app) | interface.of_serve())
    write_places(FOLDER / "python.json", interface.of_python())
    with tempfile.TemporaryDirectory() as scratch, running_server(Path(scratch, "store")) as server:
        (FOLDER / "openapi.json").write_text(server.http.get("/openapi.json").text + "\n")
        record_proofs(server.url, Path(scratch))
