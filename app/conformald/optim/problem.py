"""A fitting problem, and the duality gap that certifies a solution of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from conformald.arrays import Floats, Ints
from conformald.optim.design import AugmentedDesign, Design
from conformald.optim.losses.base import Loss
from conformald.optim.penalties.base import Penalty
from conformald.optim.rounding import ROUNDING, UNDERFLOW, euclidean

_WILD = 1e4  # times the size of a middling target
_BELOW_THE_FLOOR = 1e-9  # a share of ‖g‖ that is small beside the radius of the least gap, √(2·ROUNDING)·‖g‖


@dataclass(frozen=True, slots=True)
class Objective:
    """Σ φ(y_i − x_i·β − intercept) + Ψ(β)."""

    loss: Loss
    penalty: Penalty
    fit_intercept: bool

    @property
    def quadratic(self) -> bool:
        """Whether the solution is linear in the targets."""
        return self.loss.quadratic and self.penalty.strength == 0


class Pair(NamedTuple):
    """A primal point and a feasible dual, in the problem's shifted targets."""

    coef: Floats
    intercept: float
    residuals: Floats
    dual: Floats
    ball_part: Floats  # the part of Aᵀg in the dual ball of strength·Ω; l2 answers for the rest
    gap: float  # includes `floor`
    floor: float  # what rounding may hide from the gap
    noise: float  # what rounding may hide from a residual

    def meets(self, tolerance: float | None) -> bool:
        """Whether the gap is within `tolerance`, or as small as rounding lets it be shown."""
        return self.gap <= max(tolerance or 0.0, 8 * self.floor) < math.inf


def _wild_rows(target: Floats, loss: Loss) -> Ints:
    """The rows of targets far beyond the rest, if the loss's slope limits how hard they pull."""
    sizes = np.abs(target)
    if math.inf in map(abs, loss.slope_range) or not sizes.any():
        return np.empty(0, dtype=np.int64)
    return np.flatnonzero(sizes > _WILD * np.median(sizes[sizes > 0]))


class FitProblem:
    """`target` has had `offset` taken off, which an intercept absorbs and which saves its digits.

    The rounding of a `wild` row is kept to that row: its residual errs by ROUNDING·|r| beyond `Pair.noise`.
    `blur` is an error in the rows as they are given. It widens `Pair.noise`, but no gap.
    """

    def __init__(
        self,
        design: Design,
        target: Floats,
        objective: Objective,
        offset: float = 0.0,
        wild: Ints | None = None,
        blur: float = 0.0,
    ) -> None:
        self.design, self.target, self.objective, self.offset = design, target, objective, offset
        self.wild = _wild_rows(target, objective.loss) if wild is None else wild
        self._target_norm, self.blur = euclidean(self.tame(target)), blur

    @classmethod
    def centred(cls, design: Design, target: Floats, objective: Objective) -> "FitProblem":
        offset = float(np.median(target)) if objective.fit_intercept else 0.0
        return cls(design, target - offset, objective, offset)

    def with_query(self, design: AugmentedDesign, z: float) -> "FitProblem":
        target = np.concatenate([self.target, [z]])
        return FitProblem(design, target, self.objective, self.offset, self.wild, self.blur)

    def blurred(self, blur: float) -> "FitProblem":
        return FitProblem(self.design, self.target, self.objective, self.offset, self.wild, blur)

    def tame(self, values: Floats) -> Floats:
        """The entries of the rows that are not wild."""
        return np.delete(values, self.wild) if self.wild.size else values

    def representable(self, value: float) -> float:
        """The nearest value that survives having the offset added back."""
        return (value + self.offset) - self.offset

    def residuals(self, coef: Floats, intercept: float) -> Floats:
        residuals = self.target - self.design.apply(coef)
        residuals -= intercept
        return residuals

    def certify(
        self, coef: Floats, intercept: float, dual: Floats | None = None, residuals: Floats | None = None
    ) -> Pair:
        """Pair a primal point with a feasible dual near `dual` (by default φ′(r)), and compute the gap."""
        loss, penalty = self.objective.loss, self.objective.penalty
        if residuals is None:
            residuals = self.residuals(coef, intercept)
        stored = self.representable(intercept)
        if stored != intercept:
            residuals = residuals + (intercept - stored)
        dual = self._balanced(loss.slope(residuals) if dual is None else self._pinned(dual, residuals))
        correlations = self.design.correlate(dual)
        if penalty.l2 == 0:
            dual, correlations = self._scaled_into_ball(dual, correlations)
        return self.pair(coef, stored, residuals, dual, correlations)

    def _scaled_into_ball(self, dual: Floats, correlations: Floats) -> tuple[Floats, Floats]:
        """A dual outside the ball by a share ε hides a move of 2ε‖g‖, so a weak norm needs more digits."""
        penalty, hidden = self.objective.penalty, 0.0
        error = ROUNDING * euclidean(dual) * penalty.dual_norm_within(self.design.column_norms)
        if math.inf > error > _BELOW_THE_FLOOR * penalty.strength:
            correlations = self.design.correlate_closely(dual, self.objective.fit_intercept)
            hidden = ROUNDING * error * dual.size
        overshoot = penalty.dual_norm(correlations) * (1 + ROUNDING) + hidden
        if not overshoot > penalty.strength:
            return dual, correlations
        share = penalty.strength / overshoot
        return share * dual, share * correlations

    def pair(
        self, coef: Floats, intercept: float, residuals: Floats, dual: Floats, correlations: Floats
    ) -> Pair:
        """Gap = Σ FY_φ(r_i, g_i) + FY_Ψ(β, Aᵀg), for a dual that is already feasible.

        With Aᵀg = w + s and w in the dual ball, FY_Ψ = (strength·Ω(β) − w·β) + ‖l2·β − s‖²/(2·l2).
        """
        loss, penalty = self.objective.loss, self.objective.penalty
        gap = float(loss.fenchel_young(residuals, dual).sum())
        noise, floor = self._rounding(coef, intercept, dual)
        if self.wild.size:
            floor += self._wild_rounding(residuals[self.wild], dual[self.wild], noise)
        ball_part = correlations
        if penalty.l2 > 0:
            correlations, error = self._sharpened(dual, correlations, floor)
            shrunk = penalty.shrink(correlations) if penalty.strength and coef.size else correlations
            ball_part = correlations - shrunk
            miss = euclidean(shrunk - penalty.l2 * coef) / math.sqrt(2 * penalty.l2)
            gap, floor = gap + miss * (miss + 2 * error), floor + error * error
        if penalty.strength:
            gap += max(penalty.strength * penalty.norm(coef) - float(ball_part.dot(coef)), 0.0)
        gap, noise = gap * (1 + 1e-12) + floor, noise + self.blur
        return Pair(coef, intercept, residuals, dual, ball_part, gap if gap >= 0 else math.inf, floor, noise)

    def _sharpened(self, dual: Floats, correlations: Floats, floor: float) -> tuple[Floats, float]:
        """Aᵀg, and its error over √(2·l2). A weak ridge magnifies that, so the sums may need more digits."""
        root = math.sqrt(2 * self.objective.penalty.l2)
        error = ROUNDING * euclidean(dual) * self.design.size
        if math.inf > error > 1e-2 * root * math.sqrt(floor):
            correlations = self.design.correlate_closely(dual, self.objective.fit_intercept)
            error = ROUNDING * (error * dual.size + euclidean(correlations))
        return correlations, (error + UNDERFLOW * dual.size) / root

    def _rounding(self, coef: Floats, intercept: float, dual: Floats) -> tuple[float, float]:
        """Errors e in the residuals have ‖e‖ ≤ noise, and move the gap by about ‖g‖·‖e‖ + Σφ(e_i)."""
        root_count = math.sqrt(dual.size)
        products = float(self.design.column_norms.dot(np.abs(coef)))
        noise = ROUNDING * (self._target_norm + root_count * abs(intercept) + products) + UNDERFLOW
        # A norm's term has Aᵀg in it to first order, and the error of those long sums grows as √n.
        drift = ROUNDING * products * root_count / 16 if self.objective.penalty.strength else 0.0
        if self.objective.loss.rough:
            own = dual.size * float(self.objective.loss.value(np.array([-noise, noise]) / root_count).sum())
        else:
            own = self.objective.loss.curvature_at_zero * noise * noise
        return noise, euclidean(dual) * (noise + drift) + own + UNDERFLOW * (dual.size + coef.size)

    def _wild_rounding(self, residuals: Floats, dual: Floats, noise: float) -> float:
        """FY is convex in r, so an error e adds at most e·|φ′(r ± e) − g|: nothing at the slope's limit."""
        errors, slope = ROUNDING * np.abs(self.target[self.wild]), self.objective.loss.slope
        misses = np.maximum(
            slope(residuals + errors + noise) - dual, dual - slope(residuals - errors - noise)
        )
        if self.objective.penalty.l2 == 0:  # the dual is scaled into a ball, and so off that limit
            misses += np.abs(dual)
        return float(errors @ misses)

    def _pinned(self, dual: Floats, residuals: Floats) -> Floats:
        """A wild row's dual must be exactly at the slope's limit, for its residual magnifies any miss."""
        if not self.wild.size:
            return dual
        loss, dual = self.objective.loss, dual.copy()
        far = self.wild[2 * np.abs(residuals[self.wild]) > np.abs(self.target[self.wild])]
        slopes, (lowest, highest) = loss.slope(residuals[far]), loss.slope_range
        dual[far] = np.where((lowest < slopes) & (slopes < highest), dual[far], slopes)
        return dual

    def free_directions(self) -> list[Floats]:
        """The changes of the fitted values that cost no penalty. A dual is orthogonal to them."""
        directions = [np.ones(self.design.n_rows)] if self.objective.fit_intercept else []
        if self.objective.penalty.frees_constants:
            sums = self.design.row_sums
            sums = sums - sums.mean() if directions else sums
            length = euclidean(sums)
            if length > ROUNDING * self.design.column_norms.sum():
                directions.append(sums * (math.sqrt(sums.size) / length))
        return directions

    def _balanced(self, dual: Floats) -> Floats:
        """A dual nearby that lies in the domain of φ* and is orthogonal to the free directions."""
        loss = self.objective.loss
        lowest, highest = loss.slope_range
        bounded = lowest > -math.inf or highest < math.inf
        if bounded and not lowest <= dual.min() <= dual.max() <= highest:
            dual = np.minimum(np.maximum(dual, lowest), highest)
        if self.objective.penalty.frees_constants:
            dual = _project(dual, self.free_directions(), loss.room(dual))
        else:
            total = float(dual.sum()) if self.objective.fit_intercept else 0.0
            if abs(total) <= ROUNDING * euclidean(dual) * math.sqrt(min(dual.size, 256)) < math.inf:
                return dual  # as balanced as a projection would leave it
            room = loss.room(dual)
            if room is not None and (capacity := float(room.sum())) > 1e-6:
                dual = dual - room * (total / capacity)
            else:
                dual = dual - total / dual.size
        if bounded:
            # Zero is inside every domain, and scaling keeps the orthogonality.
            overshoot = max(float(dual.min()) / lowest, float(dual.max()) / highest)
            if overshoot > 1:
                dual = np.clip(dual / overshoot, lowest, highest)
        return dual


def _project(dual: Floats, directions: list[Floats], room: Floats | None) -> Floats:
    """Remove orthogonal directions of length √n: first where there is room, then whatever is left."""
    if not directions:
        return dual
    basis = np.array(directions)
    # LAPACK raises on an overflow, which should only show as an infinite gap.
    if room is not None and np.isfinite(gram := (basis * room) @ basis.T).all():
        dual = dual - room * (np.linalg.lstsq(gram, basis @ dual, rcond=1e-9)[0] @ basis)
    return dual - (basis @ dual) @ basis / dual.size
