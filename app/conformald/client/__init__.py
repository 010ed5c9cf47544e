"""The Python client. It talks HTTP only, so importing it loads no solver."""

from conformald.client.client import Client
from conformald.client.errors import ConnectionFailed, ServiceError
from conformald.client.results import BatchAnswer, ModelDescription
from conformald.errors import ConformaldError
from conformald.schemas.answers import Evaluation, ObservationsAnswer, Prediction, PValuesAnswer
from conformald.schemas.datasets import DatasetDescription, DatasetPreview, DatasetSummary
from conformald.schemas.description import ModelSummary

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
