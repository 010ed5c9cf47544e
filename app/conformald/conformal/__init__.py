"""Homotopies, enclosures, sets and certificates, on arrays alone."""

from conformald.conformal.engine import Engine
from conformald.conformal.ranking import rank_needed
from conformald.conformal.results import (
    REAL_LINE,
    CertifiedSet,
    Detail,
    Encloses,
    Interval,
    Method,
    Path,
    PathKnot,
    PathSegment,
    PValue,
    ScoreKind,
    SetOptions,
    Side,
    Verdict,
)
from conformald.conformal.warm_up import warm_up

__all__ = [
    "REAL_LINE",
    "CertifiedSet",
    "Detail",
    "Encloses",
    "Engine",
    "Interval",
    "Method",
    "PValue",
    "Path",
    "PathKnot",
    "PathSegment",
    "ScoreKind",
    "SetOptions",
    "Side",
    "Verdict",
    "rank_needed",
    "warm_up",
]
