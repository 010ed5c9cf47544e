import csv
import io
import json
import uuid
from dataclasses import dataclass

import numpy as np
import pytest

from conformald import Client
from conformald.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def csv(self):
        assert self.status == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))

    @property
    def error(self):
        """The one line of a failure."""
        assert self.status != 0
        (line,) = self.err.splitlines()
        assert line.startswith("error: ")
        return line


@pytest.fixture
def run(server, tmp_path, monkeypatch, capsys):
    """The command line, in an empty directory."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CONFORMALD_URL", server.url)
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(list(map(str, arguments)))
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def houses(tmp_path_factory):
    """A file with a number, a date, and a category whose values look like numbers."""
    random, lines = np.random.default_rng(0), ["area,sold,plan,price"]
    for i in range(80):
        area, plan = random.uniform(40, 160), ("1.1", "1.10", "50%", "flat", "loft")[i % 5]
        price = 3 * area + 20 * (i % 5) + random.normal(0, 9)
        lines.append(f"{area:.1f},2024-{1 + i % 12:02}-{1 + i % 28:02},{plan},{price:.1f}")
    path = tmp_path_factory.mktemp("tables") / "houses.csv"
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture(scope="module")
def model(server, houses):
    """The name of a default model of `houses`."""
    name = f"test-{uuid.uuid4().hex[:12]}"
    with Client(server.url) as client:
        client.upload_dataset(name, houses, target="price")
        client.put_model(name, dataset=name)
    return name
