"""What the tests of the service share."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress

import numpy as np
import psutil

from conformald.service import Service, ServiceSettings
from service_tests.servers import PATIENCE

QUERY = [0.3, -1.0, 0.5]
FIXED = {"penalty": {"kind": "ridge", "strength": 1.0}, "standardize": False}
SMOOTH = FIXED | {"loss": {"kind": "logcosh", "gamma": 1.0}}


def body(**fields):
    return json.dumps(fields).encode()


def rows(count=60, seed=0, shift=0.0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(count, len(QUERY)))
    return {"X": X.tolist(), "y": (X @ [1.0, -2.0, 0.5] + random.normal(size=count) + shift).tolist()}


def endless_batch():
    """Minutes of work on a `SMOOTH` model."""
    return body(rows=[QUERY] * 100_000, method="grid", epsilon=1e-2)


async def register(service, name, data=None, **settings):
    """A dataset and a model, both of that name. Returns the model's description."""
    await service.put_dataset(name, body(**(data or rows())))
    return json.loads((await service.put_model(name, body(dataset=name, **settings))).description)


async def predict(service, name, **options):
    return json.loads(await service.predict(name, body(x=QUERY, **options)))


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)


def metric(service, name, **labels):
    return service.metrics.get_sample_value(f"conformald_{name}", labels) or 0


def children():
    return set(psutil.Process().children())


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def mapped_arrays(processes):
    return {region.path for process in processes for region in process.memory_maps() if ".npy" in region.path}


def stored_files(data_dir):
    return {path.name: path.stat().st_size for path in (data_dir / "files").iterdir()}


@asynccontextmanager
async def running_service(model_limits=None, **settings):
    """A service whose workers are all up, with `processes` (the spare last) and `data_dir` added."""
    settings = ServiceSettings(**{"workers": 1, **settings})
    others = children()
    async with Service(settings, model_limits=model_limits) as service:
        await until(lambda: len(children() - others) == settings.workers + 1)
        service.processes = sorted(
            children() - others, key=lambda process: (process.create_time(), process.pid)
        )
        service.data_dir = settings.data_dir
        await until(lambda: metric(service, "workers") == settings.workers + 1)
        yield service
