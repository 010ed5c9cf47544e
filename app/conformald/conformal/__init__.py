"""Homotopies, enclosures, sets and certificates, on arrays alone."""

from conformald.conformal.engine import Engine
from conformald.conformal.proof.ranking import rank_needed
from conformald.conformal.results import (
    REAL_LINE,
    CertifiedSet,
    Interval,
    Path,
    PathKnot,
    PathSegment,
    PValue,
    SetOptions,
)
from conformald.conformal.warm_up import warm_up

__all__ = [
    "REAL_LINE",
    "CertifiedSet",
    "Engine",
    "Interval",
    "PValue",
    "Path",
    "PathKnot",
    "PathSegment",
    "SetOptions",
    "rank_needed",
    "warm_up",
]
