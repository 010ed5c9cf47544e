"""The Python client. It talks HTTP only, so importing it loads no solver."""

from conformald.client.client import Client
from conformald.client.errors import ConnectionFailed, ServiceError
from conformald.client.results import BatchAnswer, ModelDescription
from conformald.client.sets import Sets
from conformald.errors import ConformaldError
from conformald.schemas.answers import Evaluation, ObservationsAnswer, Prediction, PValuesAnswer
from conformald.schemas.columns import FileSummary
from conformald.schemas.datasets import DatasetDescription, DatasetPreview, DatasetSummary
from conformald.schemas.description import ModelSummary
from conformald.schemas.distribution import Distribution
from conformald.schemas.monitoring import Monitor

__all__ = [
    "BatchAnswer",
    "Client",
    "ConformaldError",
    "ConnectionFailed",
    "DatasetDescription",
    "DatasetPreview",
    "DatasetSummary",
    "Distribution",
    "Evaluation",
    "FileSummary",
    "ModelDescription",
    "ModelSummary",
    "Monitor",
    "ObservationsAnswer",
    "PValuesAnswer",
    "Prediction",
    "ServiceError",
    "Sets",
]
