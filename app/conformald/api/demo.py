"""A model to try at once: the diabetes data of Efron, Hastie, Johnstone and Tibshirani (2004), unscaled."""

import asyncio
import json

from conformald.api.logs import logger
from conformald.errors import ConformaldError
from conformald.service import NotFound, Service

_NAME = "diabetes"
_COLUMNS = ["age", "sex", "bmi", "bp", "s1", "s2", "s3", "s4", "s5", "s6"]
_PATIENT = [59, 2, 32.1, 101, 157, 93.2, 38, 4, 4.86, 87]


async def install_demo(service: Service) -> bool:
    """Add the dataset and the model where those names are free. Say whether the model takes a patient."""
    try:
        try:
            await service.get_model(_NAME)
        except NotFound:
            await _fit(service)
        await service.predict(_NAME, _question().encode())
    except ConformaldError as error:
        logger.warning(
            f"The demo is not available. If a dataset or a model named {_NAME} is in its way, delete that.",
            extra={"code": error.code},
        )
        return False
    return True


def curl_line(url: str, needs_key: bool) -> str:
    key = ' -H "Authorization: Bearer $CONFORMALD_API_KEY"' if needs_key else ""
    return f"curl {url}/v1/models/{_NAME}/predict{key} -H 'Content-Type: application/json' -d '{_question()}'"


def _question() -> str:
    return json.dumps({"x": dict(zip(_COLUMNS, _PATIENT, strict=True)), "alpha": 0.1})


async def _fit(service: Service) -> None:
    try:
        await service.get_dataset(_NAME)
    except NotFound:
        await service.put_dataset(_NAME, await asyncio.to_thread(_dataset))
    await service.put_model(_NAME, json.dumps({"dataset": _NAME}).encode())


def _dataset() -> bytes:
    from sklearn.datasets import load_diabetes  # slow to import, and needed by nothing else here

    rows, targets = load_diabetes(return_X_y=True, scaled=False)
    records = [
        dict(zip(_COLUMNS, row, strict=True), progression=target)
        for row, target in zip(rows.tolist(), targets.tolist(), strict=True)
    ]
    return json.dumps({"records": records, "target": "progression"}).encode()
