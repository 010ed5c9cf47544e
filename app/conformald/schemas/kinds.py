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
TargetTransform = Literal["none", "log"]
Guarantee = Literal["finite_sample", "approximate"]
InputType = Literal["number", "boolean", "date", "category"]
EvaluatedMethod = Literal["full", "split", "oracle"]
ColumnType = Literal["number", "boolean", "date", "category", "text"]
