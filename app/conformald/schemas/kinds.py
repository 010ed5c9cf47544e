"""The words that a field may hold."""

from typing import Literal

Method = Literal["adaptive", "grid"]
Side = Literal["both", "upper", "lower"]
Detail = Literal["summary", "path", "witness"]
ScoreKind = Literal["residual", "gradient"]
Encloses = Literal["everywhere", "searched", "unproven"]
Verdict = Literal["inside", "outside", "undecided"]
LossKind = Literal["squared", "logcosh", "linex", "absolute", "power", "huber", "quantile"]
PenaltyKind = Literal["ridge", "lasso", "elastic_net", "group_lasso", "linf", "slope", "total_variation"]
Tuning = Literal["holdout", "all"]
Preset = Literal["linear", "auto"]
Basis = Literal["linear", "smooth"]
Noise = Literal["constant", "learned"]
TargetTransform = Literal["none", "log", "auto"]
HoldoutRule = Literal["position", "content"]
Guarantee = Literal["finite_sample", "approximate"]
InputType = Literal["number", "boolean", "date", "category"]
EvaluatedMethod = Literal["full", "split", "oracle", "linear"]
SliceKind = Literal["prediction", "group"]
ColumnType = Literal["number", "boolean", "date", "category", "text"]
