"""The problem written from its formulas. Of the engine it uses only an objective's parameters."""

import math
import warnings
from fractions import Fraction

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

from conformald.optim import (
    Absolute,
    ElasticNet,
    GroupLasso,
    Huber,
    Linex,
    LInf,
    LogCosh,
    Power,
    Quantile,
    Slope,
    Squared,
    TotalVariation,
)

FEASIBLE = 1e-9  # relative rounding allowed to a dual's constraints


def loss_value(loss, r):
    match loss:
        case Squared():
            return r**2 / 2
        case LogCosh(gamma):
            return gamma * (np.logaddexp(r / gamma, -r / gamma) - math.log(2))
        case Linex(gamma):
            return np.exp(gamma * r) - gamma * r - 1
        case Absolute():
            return np.abs(r)
        case Power(q):
            return np.abs(r) ** q
        case Huber(delta):
            return np.where(np.abs(r) <= delta, r**2 / 2, delta * (np.abs(r) - delta / 2))
        case Quantile(tau):
            return np.maximum(tau * r, (tau - 1) * r)


def loss_slope(loss, r):
    match loss:
        case Squared():
            return r
        case LogCosh(gamma):
            return np.tanh(r / gamma)
        case Linex(gamma):
            return gamma * np.expm1(gamma * r)
        case Absolute():
            return np.sign(r)
        case Power(q):
            return q * np.sign(r) * np.abs(r) ** (q - 1)
        case Huber(delta):
            return np.clip(r, -delta, delta)
        case Quantile(tau):
            return np.where(r > 0, tau, tau - 1) * (r != 0)


def loss_conjugate(loss, g):
    """φ*(g), infinite outside its domain."""
    match loss:
        case Squared():
            return g**2 / 2
        case LogCosh(gamma):
            up, down = np.maximum(1 + g, 0), np.maximum(1 - g, 0)
            return np.where(np.abs(g) <= 1, gamma / 2 * (xlogy(up, up) + xlogy(down, down)), np.inf)
        case Linex(gamma):
            share = np.maximum(1 + g / gamma, 0)
            return np.where(g / gamma >= -1, xlogy(share, share) - g / gamma, np.inf)
        case Absolute():
            return np.where(np.abs(g) <= 1, 0.0, np.inf)
        case Power(q):
            return (q - 1) * (np.abs(g) / q) ** (q / (q - 1))
        case Huber(delta):
            return np.where(np.abs(g) <= delta, g**2 / 2, np.inf)
        case Quantile(tau):
            return np.where((tau - 1 <= g) & (g <= tau), 0.0, np.inf)


def fenchel_young(loss, r, g):
    return loss_value(loss, r) + loss_conjugate(loss, g) - r * g


def _loss_expression(loss, r):
    match loss:
        case Squared():
            return cp.sum_squares(r) / 2
        case LogCosh(gamma):
            return cp.sum(gamma * (cp.logistic(2 * r / gamma) - math.log(2)) - r)
        case Linex(gamma):
            return cp.sum(cp.exp(gamma * r) - gamma * r - 1)
        case Absolute():
            return cp.norm1(r)
        case Power(q):
            return cp.sum(cp.power(cp.abs(r), q))
        case Huber(delta):
            return cp.sum(cp.huber(r, delta)) / 2
        case Quantile(tau):
            return cp.sum(cp.maximum(tau * r, (tau - 1) * r))


def _norm_expression(penalty, coef):
    """strength·Ω."""
    match penalty:
        case ElasticNet(l1):
            return l1 * cp.norm1(coef)
        case GroupLasso(strength, groups, weights):
            return strength * sum(w * cp.norm2(coef[list(g)]) for g, w in zip(groups, weights, strict=True))
        case LInf(strength):
            return strength * cp.norm_inf(coef)
        case Slope(strength, weights):
            drops = -np.diff(weights, append=0.0)
            return strength * sum(drop * cp.sum_largest(cp.abs(coef), k + 1) for k, drop in enumerate(drops))
        case TotalVariation(strength):
            return strength * cp.norm1(cp.diff(coef))


def penalty_value(penalty, coef):
    return float(_norm_expression(penalty, cp.Constant(coef)).value) + penalty.l2 / 2 * coef @ coef


def _ball_usage(penalty, v):
    """The smallest multiple of the dual ball of strength·Ω that holds v."""
    falling = np.sort(np.abs(v))[::-1]
    match penalty:
        case ElasticNet(l1):
            return falling[0] / l1
        case GroupLasso(strength, groups, weights):
            return (
                max(np.linalg.norm(v[list(g)]) / w for g, w in zip(groups, weights, strict=True)) / strength
            )
        case LInf(strength):
            return falling.sum() / strength
        case Slope(strength, weights):
            return (np.cumsum(falling) / np.cumsum(weights)).max() / strength
        case TotalVariation(strength):
            sums = np.abs(np.cumsum(v)) / strength
            return sums.max() if sums[-1] <= FEASIBLE else math.inf


def penalty_conjugate(penalty, v):
    """Ψ*(v), infinite outside its domain."""
    if penalty.l2 == 0:
        return 0.0 if _ball_usage(penalty, v) <= 1 + FEASIBLE else math.inf
    if isinstance(penalty, ElasticNet):
        return np.sum(np.maximum(np.abs(v) - penalty.l1, 0) ** 2) / (2 * penalty.l2)
    coef = cp.Variable(v.size)
    cost = _norm_expression(penalty, coef) + penalty.l2 / 2 * cp.sum_squares(coef)
    return _solved(cp.Problem(cp.Maximize(v @ coef - cost)))


def objective_value(design, target, objective, coef, intercept):
    residuals = target - design @ coef - intercept
    return loss_value(objective.loss, residuals).sum() + penalty_value(objective.penalty, coef)


def duality_gap(design, target, objective, coef, intercept, dual):
    """Primal less dual objective; infinite if the dual is not feasible."""
    if objective.fit_intercept and abs(dual.sum()) > FEASIBLE * np.abs(dual).sum():
        return math.inf
    conjugates = loss_conjugate(objective.loss, dual).sum() + penalty_conjugate(
        objective.penalty, dual @ design
    )
    return objective_value(design, target, objective, coef, intercept) - (dual @ target - conjugates)


def _solved(problem):
    with warnings.catch_warnings():
        # These tolerances are past what Clarabel always reaches; it then still meets the reduced ones.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        warnings.filterwarnings("ignore", "Power atom")
        problem.solve(
            cp.CLARABEL,
            **dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-12),
            **dict.fromkeys(["reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"], 1e-7),
        )
    return problem.value


class ConicFit:
    """One design, fitted to any targets by a conic solver."""

    def __init__(self, design, objective):
        self.design = design
        self._target, self._coef = cp.Parameter(len(design)), cp.Variable(design.shape[1])
        self._intercept = cp.Variable() if objective.fit_intercept else cp.Constant(0.0)
        cost = (
            _loss_expression(objective.loss, self._target - design @ self._coef - self._intercept)
            + _norm_expression(objective.penalty, self._coef)
            + objective.penalty.l2 / 2 * cp.sum_squares(self._coef)
        )
        self._problem = cp.Problem(cp.Minimize(cost))

    def __call__(self, target):
        """The coefficients and the intercept."""
        self._target.value = target
        _solved(self._problem)
        return self._coef.value, float(self._intercept.value)


class RidgeFit:
    """One design, fitted to any targets by least squares."""

    def __init__(self, design, objective):
        self.design = design
        width = design.shape[1]
        lifted = np.column_stack([design, np.full(len(design), float(objective.fit_intercept))])
        ridge = math.sqrt(objective.penalty.l2) * np.eye(width, width + 1)
        self._solver = np.linalg.pinv(np.vstack([lifted, ridge]))[:, : len(design)]

    def __call__(self, target):
        solution = self._solver @ target
        return solution[:-1], solution[-1]


class BruteForce:
    """Full conformal prediction by its definition: a refit for every candidate."""

    def __init__(self, design, target, objective, query, *, score="residual", side="both", scored=None):
        penalty = objective.penalty
        is_ridge = objective.loss == Squared() and penalty == ElasticNet(0, penalty.l2)
        self._fit = (RidgeFit if is_ridge else ConicFit)(np.vstack([design, query]), objective)
        self._target, self._loss, self._score, self._side = target, objective.loss, score, side
        self._scored = np.arange(len(target)) if scored is None else scored
        self.accuracy = 1e-10 if is_ridge else 2e-5  # of a residual, for data of about unit size

    def residuals(self, z):
        target = np.append(self._target, z)
        coef, intercept = self._fit(target)
        return target - self._fit.design @ coef - intercept

    def p_value_range(self, z):
        """The p-value with near ties, which the refit cannot settle, counted out and then counted in."""
        residuals = self.residuals(z)
        error = self.accuracy * (1 + np.abs(residuals).max() / 10)
        low, high = residuals - error, residuals + error
        if self._score == "gradient":
            low, high = loss_slope(self._loss, low), loss_slope(self._loss, high)
        if self._side == "lower":
            low, high = -high, -low
        elif self._side == "both":
            low, high = np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
        counts = (low[self._scored] >= high[-1]).sum(), (high[self._scored] >= low[-1]).sum()
        return tuple(Fraction(1 + int(count), len(self._scored) + 1) for count in counts)

    def contains(self, z, alpha):
        """Whether z is in the exact set, or None if that is too close to call."""
        size = len(self._scored) + 1
        needed = math.floor(Fraction(str(alpha)) * size)
        surely, possibly = (p_value * size - 1 >= needed for p_value in self.p_value_range(z))
        return surely if surely == possibly else None
