"""Losses, penalties, the duality gap, and solvers that stop on it."""

from conformald.optim.loss import Loss
from conformald.optim.penalties import ElasticNet, GroupLasso, LInf, Slope, TotalVariation
from conformald.optim.penalty import Penalty
from conformald.optim.problem import Objective
from conformald.optim.rough_losses import Absolute, Power, Quantile
from conformald.optim.smooth_losses import Huber, Linex, LogCosh, Squared
from conformald.optim.solvers import Solution, solve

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
