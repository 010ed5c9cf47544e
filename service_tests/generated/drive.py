"""A user's program on the generated Python client: `python drive.py URL NAME FILE`. Prints what it saw."""

import json
import sys
from pathlib import Path

from generated_client import Client
from generated_client.api.datasets import upload_dataset
from generated_client.api.models import delete_model, put_model
from generated_client.api.predictions import predict, predict_batch
from generated_client.models import (
    BatchRequest,
    LossSettings,
    LossSettingsKind,
    ModelSettings,
    PredictRequest,
    Problem,
)
from generated_client.types import File

url, name, path = sys.argv[1:]
row = [80, True]

with Client(url, raise_on_unexpected_status=True, httpx_args={"trust_env": False}) as client:
    with Path(path).open("rb") as file:
        dataset = upload_dataset.sync(name, client=client, body=File(file), target="price")
    settings = ModelSettings(dataset=name, loss=LossSettings(kind=LossSettingsKind.HUBER))
    model = put_model.sync(name, client=client, body=settings)
    answer = predict.sync(name, client=client, body=PredictRequest(x=row))
    by_name = PredictRequest.from_dict({"x": {"garden": True, "area": 80}, "alpha": 0.001})
    unbounded = predict.sync(name, client=client, body=by_name)
    batch = predict_batch.sync(name, client=client, body=BatchRequest(rows=[row, row], alphas=[0.1, 0.5]))
    refused = predict.sync(name, client=client, body=PredictRequest(x=row, alpha=2))
    absent = delete_model.sync(f"{name}-absent", client=client)

assert isinstance(refused, Problem)
assert isinstance(absent, Problem)
seen = {
    "columns": [column.type_ for column in dataset.columns],
    "loss": model.loss.kind,
    "set": [answer.lower, answer.upper, answer.certificate.encloses],
    "unbounded": [unbounded.lower, unbounded.upper, unbounded.warnings[0].code],
    "batch": [[result.row, result.alpha] for result in batch.results],
    "refused": [refused.status, refused.code, refused.errors[0].field],
    "absent": absent.code,
}
print(json.dumps(seen))
