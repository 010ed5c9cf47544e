"""The Python client. It talks HTTP only, so importing it loads no solver."""

from conformald.client.answers import (
    BatchAnswer,
    DatasetDescription,
    DatasetPreview,
    DatasetSummary,
    Evaluation,
    ModelDescription,
    ModelSummary,
    ObservationsAnswer,
    Prediction,
    PValuesAnswer,
)
from conformald.client.client import Client
from conformald.client.errors import ConnectionFailed, ServiceError
from conformald.errors import ConformaldError

__all__ = [
    "BatchAnswer",
    "Client",
    "ConformaldError",
    "ConnectionFailed",
    "DatasetDescription",
    "DatasetPreview",
    "DatasetSummary",
    "Evaluation",
    "ModelDescription",
    "ModelSummary",
    "ObservationsAnswer",
    "PValuesAnswer",
    "Prediction",
    "ServiceError",
]
