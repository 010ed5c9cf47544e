import numpy as np
import pandas as pd
import pytest

from conformald import Client


@pytest.fixture(scope="module")
def client(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture
def arrays():
    random = np.random.default_rng(0)
    X = random.normal(size=(60, 3))
    return X, X @ [1.0, -2.0, 0.5] + random.normal(size=60)


@pytest.fixture
def frame():
    """Every kind of column, most of them with pandas' own kind of missing cell in the first row."""
    random = np.random.default_rng(1)
    made = pd.DataFrame(
        {
            "area": random.uniform(40, 160, 60),
            "rooms": pd.array(random.integers(1, 6, 60), dtype="Int64"),
            "garden": pd.array(random.random(60) < 0.5, dtype="boolean"),
            "colour": random.choice(["red", "blue"], 60),
            "zone": pd.Categorical(random.choice([10, 20, 30], 60)),
            "sold": pd.Timestamp("2024-01-01").as_unit("ns")
            + pd.to_timedelta(random.integers(0, 99, 60), "D"),
        }
    )
    price = 3 * made["area"] + random.normal(size=60)
    made.iloc[0] = None
    return made.assign(price=price)
