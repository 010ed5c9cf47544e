"""From a table and settings to a fitted model, and from questions to certified answers."""

from conformald.conformal import warm_up
from conformald.modeling.limits import ModelLimits
from conformald.modeling.model import Model, fit_model
from conformald.modeling.state import ModelState
from conformald.modeling.verification import verify
from conformald.schemas.answers import (
    BatchAnswer,
    Evaluation,
    ObservationsAnswer,
    Prediction,
    PValuesAnswer,
)
from conformald.schemas.base import WarningMessage
from conformald.schemas.description import ModelDescription, ModelSummary
from conformald.schemas.model_settings import ModelSettings
from conformald.schemas.questions import (
    BatchRequest,
    EvaluateRequest,
    ObservationsRequest,
    PredictRequest,
    PValuesRequest,
)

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
