"""Choosing the omitted parameters. Every choice follows the units of the columns and of the target."""

from conformald.modeling.tuning.parameters import (
    is_resolved,
    is_tuned,
    needs_spread,
    resolve,
    resolve_for_unit_noise,
)
from conformald.modeling.tuning.sample import Sample

__all__ = ["Sample", "is_resolved", "is_tuned", "needs_spread", "resolve", "resolve_for_unit_noise"]
