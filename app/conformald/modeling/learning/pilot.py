"""The Gaussian process fitted to the holdout alone, and the narrow basis that stands in for its prior."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve, get_lapack_funcs

from conformald.arrays import Floats, Ints
from conformald.modeling.learning.kernel import (
    cholesky_root,
    inverse_root,
    kernel_between,
    matern,
    squared_distances,
    times_transposed_root,
)
from conformald.modeling.learning.pooling import chunks
from conformald.modeling.learning.prior import Weights

JITTER = 1e-6


class Solved(NamedTuple):
    dual: Floats  # covariance⁻¹ · target
    root: Floats

    def left_out(self) -> tuple[Floats, Floats]:
        """Each row's error when the others predict it, and that error's variance. Spends the root."""
        inverse = get_lapack_funcs("trtri", (self.root,))(self.root, lower=True, overwrite_c=True)[0]
        variances = 1 / np.einsum("ij,ij->j", inverse, inverse)
        return self.dual * variances, variances


def scaled(values: Floats, weights: Floats) -> Floats:
    used = np.flatnonzero(weights)
    return np.asarray(values[:, used] * np.sqrt(weights[used]))


def solve(values: Floats, weights: Weights, noise: Floats, target: Floats) -> Solved:
    lines, inputs = scaled(values, weights.additive), scaled(values, weights.kernel)
    lines, covariance = np.c_[np.ones(len(values)), lines], np.zeros((len(values), len(values)))
    for rows in chunks(len(values), 4 * len(values)):  # the factorisation reads one triangle
        part = np.matmul(lines[rows], lines[rows.start :].T, out=covariance[rows, rows.start :])
        part += kernel_between(inputs[rows], inputs[rows.start :], weights.amplitude)
    covariance.flat[:: len(values) + 1] += noise + 1e-10 * covariance.diagonal()
    root = cholesky_root(covariance)
    return Solved(cho_solve((root, True), target, check_finite=False), root)


class Seen(NamedTuple):
    basis: Floats
    left_out: Floats  # the prior variance that the basis lacks
    mean: Floats  # the pilot's prediction


@dataclass(frozen=True)
class Pilot:
    """The basis is a constant, the explicit columns, and the rest of the prior as the landmarks see it."""

    explicit: Ints
    additive: Floats
    folded: Floats  # `additive`, less the explicit columns
    kernel: Floats
    amplitude: float
    centres: Floats  # kernel inputs
    landmarks: Ints  # places in `centres`
    landmark_lines: Floats
    whitening: Floats
    constant: float  # the prediction's coefficients
    of_columns: Floats
    of_centres: Floats

    @classmethod
    def of(
        cls, values: Floats, weights: Weights, dual: Floats, explicit: Ints, landmarks: Ints, n_centres: int
    ) -> Self:
        folded = weights.additive.copy()
        folded[explicit] = 0
        inputs, lines = scaled(values, weights.kernel), scaled(values[landmarks], folded)
        marks, centres = inputs[landmarks], inputs[:n_centres]
        among = lines @ lines.T + kernel_between(marks, marks, weights.amplitude)
        among.flat[:: len(marks) + 1] += JITTER * among.diagonal() + 1e-12
        of_centres = weights.amplitude * dual[:n_centres]
        if n_centres < len(values):  # the closest function that the centres alone can make
            across = kernel_between(centres, inputs)
            root = cholesky_root(across[:, :n_centres] + JITTER * np.eye(n_centres))
            of_centres = cho_solve((root, True), weights.amplitude * (across @ dual))
        prior = (explicit, weights.additive, folded, weights.kernel, weights.amplitude)
        prediction = (float(dual.sum()), weights.additive * (dual @ values), of_centres)
        return cls(*prior, centres, landmarks, lines, inverse_root(among), *prediction)

    @property
    def width(self) -> int:
        return 1 + len(self.explicit) + len(self.landmarks)

    def see(self, values: Floats, mean: Floats | None = None) -> Seen:
        """A known `mean` saves comparing the rows with every centre."""
        lines, inputs = scaled(values, self.folded), scaled(values, self.kernel)
        if mean is None:
            kernel = kernel_between(inputs, self.centres)
            mean = self.constant + values @ self.of_columns + kernel @ self.of_centres
            across = self.amplitude * kernel.take(self.landmarks, axis=1)
        else:
            across = kernel_between(inputs, self.centres[self.landmarks], self.amplitude)
        across += lines @ self.landmark_lines.T
        rest = times_transposed_root(across, self.whitening)
        lacking = self.amplitude + np.einsum("ij,ij->i", lines, lines) - np.einsum("ij,ij->i", rest, rest)
        explicit = values[:, self.explicit] * np.sqrt(self.additive[self.explicit])
        return Seen(np.hstack([np.ones((len(values), 1)), explicit, rest]), np.maximum(lacking, 0), mean)

    def see_all(self, values: Floats, first_means: Floats) -> Seen:
        """The first rows' predictions are given."""
        first, rest = np.split(values, [len(first_means)])
        parts = [self.see(first[rows], first_means[rows]) for rows in chunks(len(first), self.width)]
        parts += [self.see(rest[rows]) for rows in chunks(len(rest), len(self.centres))]
        return Seen(*map(np.concatenate, zip(*parts, strict=True)))

    def effects(self, values: Floats, owners: Ints, n_owners: int) -> Floats:
        """Half the mean squared change in the prediction when a feature comes from another row."""
        inputs, input_owners = scaled(values, self.kernel), owners[np.flatnonzero(self.kernel)]
        squares = squared_distances(inputs, self.centres)
        before = matern(squares.copy())[0] @ self.of_centres
        effects = np.zeros(n_owners)
        for owner in np.unique(owners):
            part = values[:, owners == owner] @ self.of_columns[owners == owner]
            own = squared_distances(inputs[:, input_owners == owner], self.centres[:, input_owners == owner])
            after = matern(squares - own + np.roll(own, 1, axis=0))[0] @ self.of_centres
            effects[owner] = np.mean((np.roll(part, 1) - part + after - before) ** 2) / 2
        return effects
