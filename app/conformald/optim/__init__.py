"""Losses, penalties, the duality gap, and solvers that stop on it."""

from conformald.optim.losses.base import Loss
from conformald.optim.losses.rough import Absolute, Power, Quantile
from conformald.optim.losses.smooth import Huber, Linex, LogCosh, Squared
from conformald.optim.penalties.base import Penalty
from conformald.optim.penalties.norms import ElasticNet, GroupLasso, LInf, Slope, TotalVariation
from conformald.optim.problem import Objective
from conformald.optim.solvers.choice import Solution, solve

__all__ = [
    "Absolute",
    "ElasticNet",
    "GroupLasso",
    "Huber",
    "LInf",
    "Linex",
    "LogCosh",
    "Loss",
    "Objective",
    "Penalty",
    "Power",
    "Quantile",
    "Slope",
    "Solution",
    "Squared",
    "TotalVariation",
    "solve",
]
