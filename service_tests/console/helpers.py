import csv
import io
import json
import os
import re
import subprocess

import numpy as np

from service_tests.tools import require_tool


def houses(area="area", district="district", price="price", north="north"):
    """Sixty records. The arguments rename columns, and one category."""
    random = np.random.default_rng(0)
    return [
        {area: size, district: [north, "south"][row % 2], price: 3 * size + int(random.integers(60))}
        for row, size in enumerate(random.integers(40, 160, 60).tolist())
    ]


def as_csv(records):
    text = io.StringIO()
    writer = csv.DictWriter(text, records[0])
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def put_model(server, name, dataset=None, **settings):
    dataset = dataset or {"records": houses(), "target": "price"}
    server.http.put(f"/v1/datasets/{name}", json=dataset).raise_for_status()
    server.http.put(f"/v1/models/{name}", json={"dataset": name, **settings}).raise_for_status()


def numbers_in(text):
    found = re.findall(r"−?\d[\d,]*\.?\d*(?:e[+-]\d+)?", text)
    return [float(number.replace("−", "-").replace(",", "")) for number in found]


def run_curl(console, **variables):
    """The answer that the console's curl line gets in a real shell."""
    require_tool("curl")
    done = subprocess.run(
        ["sh"],
        input=console["#curl"].text_content().encode(),
        env={"PATH": os.environ["PATH"], **variables},
        capture_output=True,
        check=True,
    )
    return json.loads(done.stdout)


def assert_shows(console, answer):
    """The headline is the answer's one interval, rounded outwards."""
    lower, upper = numbers_in(console["#set"].inner_text())
    rounding = 1e-3 * (upper - lower)
    assert 0 <= answer["lower"] - lower <= rounding
    assert 0 <= upper - answer["upper"] <= rounding
