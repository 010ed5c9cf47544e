"""min βᵀGβ/2 − c·β + l1·‖β‖₁ to rounding: coordinate descent finds the signs, a linear solve the rest."""

import numpy as np

from conformald.arrays import Floats
from conformald.interrupt import checkpoint
from conformald.optim.compiled import compiled
from conformald.optim.solvers.normal import cholesky, solve_factored

_SWEPT_ROUNDS = 4
_SWEEPS = 40


@compiled
def _descend(gram: Floats, coef: Floats, pull: Floats, l1: float, sweeps: int) -> None:
    """Sweep until the signs have settled. `pull` is c − Gβ and is kept so."""
    quiet = 0
    for _ in range(sweeps):
        quiet += 1
        for j in range(coef.size):
            if gram[j, j] <= 0:
                coef[j] = 0.0
                continue
            point = coef[j] * gram[j, j] + pull[j]
            new = (point - min(max(point, -l1), l1)) / gram[j, j]
            change = new - coef[j]
            if change != 0:
                if new * coef[j] <= 0:
                    quiet = 0
                coef[j] = new
                for k in range(coef.size):
                    pull[k] -= change * gram[j, k]
        if quiet >= 4:
            break


def _solve_on_support(gram: Floats, coef: Floats, pull: Floats, l1: float) -> bool:
    """Head for the minimum with these signs. False if a coefficient reached zero on the way."""
    support = coef.nonzero()[0]
    rows, current = gram.take(support, axis=0), coef[support]
    step = solve_factored(cholesky(rows.take(support, axis=1)), pull[support] - np.copysign(l1, current))
    overshoot = -step / current
    arrived = not support.size or not overshoot.max() >= 1
    if not arrived:
        first = overshoot.argmax()
        step /= overshoot[first]
        step[first] = -current[first]
    coef[support] = current + step
    pull -= step @ rows
    return bool(arrived)


def solve_lasso_gram(gram: Floats, start: Floats, pull: Floats, l1: float) -> Floats:
    """The minimiser, from `start` at which c − Gβ equals `pull`."""
    coef, pull = start.copy(), pull.copy()
    before = np.sign(coef)
    for attempt in range(_SWEPT_ROUNDS + 10 * coef.size):
        if attempt < _SWEPT_ROUNDS:
            _descend(gram, coef, pull, l1, _SWEEPS)
        else:
            # On nearly collinear columns a sweep lets in many that must leave again, so admit one at a time.
            worst = int(np.where(coef == 0, np.abs(pull), 0.0).argmax())
            coef[worst] = (pull[worst] - np.copysign(l1, pull[worst])) / gram[worst, worst]
            pull -= coef[worst] * gram[worst]
        checkpoint()
        while not _solve_on_support(gram, coef, pull, l1):
            checkpoint()
        if not np.abs(pull[coef == 0]).max(initial=0.0) > l1 * (1 + 1e-13):
            break
        signs = np.sign(coef)
        if attempt >= _SWEPT_ROUNDS and (signs == before).all():
            break  # what is left is rounding
        before = signs
    return coef
