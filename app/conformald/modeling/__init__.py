"""From a table and settings to a fitted model, and from questions to certified answers."""

from conformald.modeling.limits import ModelLimits
from conformald.modeling.schemas.answers import (
    BatchAnswer,
    Evaluation,
    ObservationsAnswer,
    Prediction,
    PValuesAnswer,
)
from conformald.modeling.schemas.base import WarningMessage
from conformald.modeling.schemas.description import ModelDescription, ModelSummary
from conformald.modeling.schemas.questions import (
    BatchRequest,
    EvaluateRequest,
    ObservationsRequest,
    PredictRequest,
    PValuesRequest,
)
from conformald.modeling.schemas.settings import ModelSettings

__all__ = [
    "BatchAnswer",
    "BatchRequest",
    "EvaluateRequest",
    "Evaluation",
    "ModelDescription",
    "ModelLimits",
    "ModelSettings",
    "ModelSummary",
    "ObservationsAnswer",
    "ObservationsRequest",
    "PValuesAnswer",
    "PValuesRequest",
    "PredictRequest",
    "Prediction",
    "WarningMessage",
]
