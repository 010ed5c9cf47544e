"""From a table and settings to a fitted model, and from questions to certified answers."""

from conformald.conformal import warm_up
from conformald.modeling.limits import ModelLimits
from conformald.modeling.model import Model, fit_model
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
from conformald.modeling.state import ModelState
from conformald.modeling.verification import verify

__all__ = [
    "BatchAnswer",
    "BatchRequest",
    "EvaluateRequest",
    "Evaluation",
    "Model",
    "ModelDescription",
    "ModelLimits",
    "ModelSettings",
    "ModelState",
    "ModelSummary",
    "ObservationsAnswer",
    "ObservationsRequest",
    "PValuesAnswer",
    "PValuesRequest",
    "PredictRequest",
    "Prediction",
    "WarningMessage",
    "fit_model",
    "verify",
    "warm_up",
]
