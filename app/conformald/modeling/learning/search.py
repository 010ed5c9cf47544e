"""The weights and the warp that make the holdout most likely, by a fixed number of Adam steps.

A fixed schedule, unlike a line search, has no branch that rounding could flip, and takes a known time.
Each step is taken from weights shaken by as much as the holdout leaves them in doubt (variational inference),
so the search ends amid many likely weights and not on a narrow peak that a few rows made.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from conformald.arrays import Floats, Ints
from conformald.interrupt import checkpoint
from conformald.modeling.learning.columns import Kind
from conformald.modeling.learning.holdout import Holdout
from conformald.modeling.learning.kernel import Matrix, cholesky_root, matern, squared_distances
from conformald.modeling.learning.prior import Hierarchy, Weights, shared_out
from conformald.modeling.learning.warps import Powers
from conformald.progress import report

STEPS = 60
MOST_STEPS = 150
BLOCK_ROWS = 320
NEIGHBOURHOODS = 4
RATE = 0.3
NUDGE = 1e-4
LEAST_NOISE = 1e-6
NOISE_RANGE = 3.0
AMPLITUDE, AMPLITUDE_SPREAD = 0.3, 2.0
NOISE, NOISE_SPREAD = 0.15, 3.0
NOISE_SLOPES = dict.fromkeys((Kind.PLACE, Kind.FLAG, Kind.MISSING, Kind.LEVEL), (0, 0.3))


def pilot_noise(values: Floats, coefficients: Floats) -> Floats:
    """Each row's noise variance, from `Weights.noise`."""
    slopes = np.clip(values @ coefficients[1:], -NOISE_RANGE, NOISE_RANGE)
    return np.asarray(np.exp(coefficients[0] + slopes) + LEAST_NOISE)


class Slopes(NamedTuple):
    """Of a block's negative log likelihood."""

    log_weights: Floats
    log_amplitude: float
    noise: Floats  # in each row's noise variance
    target: Floats


def likelihood_slopes(
    lines: Matrix, inputs: Matrix, amplitude: float, noise: Floats, target: Floats
) -> Slopes:
    """For the covariance 1 + lines·linesᵀ + amplitude·matern(inputs) + diag(noise)."""
    kernel, decay = matern(squared_distances(inputs, inputs))
    covariance = lines @ lines.T
    covariance += amplitude * kernel + 1
    covariance.flat[:: len(target) + 1] += noise
    root = cholesky_root(covariance)
    lower = get_lapack_funcs("potri", (root,))(root, lower=True, overwrite_c=True)[0]
    pull = np.add(lower, lower.T, order="C")
    pull.flat[:: len(target) + 1] /= 2
    dual = pull @ target.astype(pull.dtype)
    pull -= np.outer(dual, dual)  # twice the slope in the covariance
    decay *= pull
    of_lines = np.einsum("ij,ij->j", lines, pull @ lines)
    of_inputs = amplitude * (np.einsum("ij,ij->j", inputs, decay @ inputs) - decay.sum(axis=1) @ inputs**2)
    return Slopes(
        np.concatenate([of_lines, of_inputs], dtype=float) / 2,
        amplitude * float(np.vdot(pull, kernel)) / 2,
        np.diag(pull).astype(float) / 2,
        dual.astype(float),
    )


class Search:
    """θ is standard normal under the prior: the hierarchy's parts, the noise's slopes, the amplitude, the
    noise's level, and the warp's shape. With no `powers`, the `target` is fitted as it is."""

    def __init__(
        self,
        values: Floats,
        layout: tuple[Ints, Ints],
        holdout: Holdout,
        target: Floats,
        powers: Powers | None,
        *,
        smooth: bool,
        noise: bool,
    ) -> None:
        self.values, self.holdout, self.target, self.powers = values, holdout, target, powers
        self.hierarchy = Hierarchy.of(values, *layout, smooth=smooth)
        self.transposed = self.hierarchy.parts.T.tocsr()
        self.lines, self.inputs = values[:, self.hierarchy.additive], values[:, self.hierarchy.kernel]
        self.squared_inputs = self.inputs**2
        self.noisy, _, variances = shared_out(NOISE_SLOPES if noise else {}, *layout)
        self.noise_spreads = np.sqrt(variances)
        self.noise_inputs = values[:, self.noisy] * self.noise_spreads
        self.given_noise = np.exp(np.clip(holdout.log_variance_ratios(), -12, 12))
        self.n_parts = len(self.hierarchy.spreads)
        self.amplitude = AMPLITUDE if len(self.hierarchy.kernel) else 0.0

    def run(self, random: np.random.Generator) -> tuple[Weights, Floats]:
        """The weights, and the warp's shape."""
        own = [AMPLITUDE_SPREAD, NOISE_SPREAD, 2.0, 2.0]
        rates = RATE * np.r_[0.5 / self.hierarchy.spreads, np.full(len(self.noisy), 0.5), 1 / np.array(own)]
        theta, momentum, size, curvature, doubts, draw = np.zeros((6, len(rates)))
        steps = int(np.clip(len(self.values) / 32, STEPS, MOST_STEPS))
        for step, rows in zip(range(1, steps + 1), self._blocks(random), strict=False):
            checkpoint()
            report("learning from the holdout", step / steps)
            draw = random.standard_normal(len(theta)) if step % 2 else -draw
            shake = doubts * draw
            # Rounded, or single precision would magnify the last digits, which other units change.
            point = np.round(theta + shake, 3)
            is_local = step > steps / 3 and len(rows) < len(self.values)  # once distances mean something
            block = self._around(rows, point, random) if is_local else rows
            slope = self._slope(point, block) * len(self.values) / len(block) + theta
            # Where the curvature is h, a shake of spread s gives a mean square of h²s²: so s² settles at 1/h.
            curvature += 0.1 * ((slope + shake) ** 2 - curvature)
            doubts[:-4] = 1 / np.sqrt(np.maximum(curvature[:-4] / (1 - 0.9**step), 1))
            momentum += 0.3 * (slope - momentum)
            size += 0.1 * (slope**2 - size)
            direction = momentum / (1 - 0.7**step) / (np.sqrt(size / (1 - 0.9**step)) + 0.3)
            theta -= rates * min(1, 2 * (1 - step / steps) + 0.05) * direction
        return self._weights(theta), theta[-2:]

    def _blocks(self, random: np.random.Generator) -> Iterator[Ints]:
        count = -(-len(self.values) // BLOCK_ROWS)
        while True:
            yield from np.array_split(random.permutation(len(self.values)), count)

    def _around(self, rows: Ints, theta: Floats, random: np.random.Generator) -> Ints:
        """About as many rows, from around the first few.

        Rows drawn far apart hide the fine detail that the whole holdout can fit.
        """
        weights, centres = self._unpack(theta)[1], self.inputs[rows[:NEIGHBOURHOODS]]
        squares = self.squared_inputs @ weights - 2 * (centres * weights) @ self.inputs.T  # less a constant
        squares += 1e-5 * random.random(squares.shape)  # so that equal rows take turns
        count = len(rows) // NEIGHBOURHOODS
        return np.unique(np.argpartition(squares, count)[:, :count])

    def _unpack(self, theta: Floats) -> tuple[Floats, Floats, float, float]:
        """The additive and the kernel's weights, the amplitude, and the log of the noise's level."""
        weights = np.exp(np.minimum(self.hierarchy.base + self.hierarchy.parts @ theta[: self.n_parts], 8))
        amplitude = self.amplitude * float(np.exp(min(AMPLITUDE_SPREAD * theta[-4], 6)))
        split = len(self.hierarchy.additive)
        return weights[:split], weights[split:], amplitude, float(np.log(NOISE) + NOISE_SPREAD * theta[-3])

    def _weights(self, theta: Floats) -> Weights:
        additive, kernel, slopes = np.zeros((3, self.values.shape[1]))
        additive[self.hierarchy.additive], kernel[self.hierarchy.kernel], amplitude, level = self._unpack(
            theta
        )
        slopes[self.noisy] = theta[self.n_parts : -4] * self.noise_spreads
        return Weights(additive, kernel, amplitude, np.r_[level, slopes])

    def _warped(self, shape: Floats) -> tuple[Floats, Floats]:
        """The standardised target and the log of its slope: at `shape`, then with each number nudged."""
        if self.powers is None:
            return np.tile(self.target, (3, 1)), np.zeros((3, len(self.target)))
        shape = shape[:, None] + NUDGE * np.eye(2, 3, 1)
        mapped = self.powers.curve(self.holdout.target, shape)
        if self.holdout.offset is not None:
            mapped = mapped - self.powers.curve(self.holdout.offset, shape)
        mapped -= mapped.mean(axis=1, keepdims=True)
        unit = np.sqrt(np.mean(mapped**2, axis=1, keepdims=True)) + 1e-12
        return mapped / unit, self.powers.log_slopes(shape) - np.log(unit)

    def _slope(self, theta: Floats, rows: Ints) -> Floats:
        additive, kernel, amplitude, level = self._unpack(theta)
        tilt = self.noise_inputs[rows] @ theta[self.n_parts : -4]
        noise = np.exp(level + np.clip(tilt, -NOISE_RANGE, NOISE_RANGE)) * self.given_noise[rows]
        lines, inputs = self.lines[rows] * np.sqrt(additive), self.inputs[rows] * np.sqrt(kernel)
        targets, log_slopes = (part[:, rows] for part in self._warped(theta[-2:]))
        largest = 1 + np.max(
            np.einsum("ij,ij->i", lines, lines) + amplitude * (1 + np.sum(inputs**2, axis=1))
        )
        if len(rows) > 64 and noise.min() > 2e-5 * largest:
            lines, inputs = lines.astype(np.float32), inputs.astype(np.float32)
        found = likelihood_slopes(lines, inputs, amplitude, noise + LEAST_NOISE, targets[0])
        costs = targets @ found.target - log_slopes.sum(axis=1)
        of_noise = found.noise * noise
        return np.concatenate(
            [
                self.transposed @ found.log_weights,
                (of_noise * (np.abs(tilt) < NOISE_RANGE)) @ self.noise_inputs[rows],
                [AMPLITUDE_SPREAD * found.log_amplitude, NOISE_SPREAD * of_noise.sum()],
                (costs[1:] - costs[0]) / NUDGE,
            ]
        )
