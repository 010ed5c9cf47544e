"""The learnt maps of a row, rebuilt from the holdout and a description with no search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from conformald.arrays import Floats
from conformald.errors import InvalidInput
from conformald.modeling.learning import budget, storing
from conformald.modeling.learning.columns import Columns, Expanded, Kind
from conformald.modeling.learning.holdout import Holdout, Labels
from conformald.modeling.learning.kernel import inverse_root, times_transposed_root
from conformald.modeling.learning.noise import n_inputs, noise_inputs
from conformald.modeling.learning.pilot import Pilot, Seen, Solved, solve
from conformald.modeling.learning.pooling import MAX_FEATURES, chunks
from conformald.modeling.learning.prior import Weights
from conformald.modeling.learning.search import LEAST_NOISE, pilot_noise
from conformald.modeling.targets import TargetMap
from conformald.modeling.targets.piecewise import Piecewise
from conformald.progress import report
from conformald.schemas.learnt import Learnt

METHOD = 1
DOUBT = 1.25  # the noise variance of a row with a missing cell or an unknown label, against one without
NEAR = 1.0  # spreads past the holdout's range, up to which a trend is trusted
BEYOND = 0.4  # further out, a 90% set holds both the trend going on and its stopping
MARGIN = 0.5  # how far the log noise variance may leave the range that it has on the holdout


class Mapped(NamedTuple):
    """A row enters the fit as basis/sigma, with the target (standardised target − shift)/sigma."""

    basis: Floats | None
    sigma: Floats
    shift: Floats  # the part of the pilot's prediction that the basis cannot make


def doubt(expanded: Expanded) -> Floats:
    return np.where((expanded.missing | expanded.unknown).any(axis=1), DOUBT, 1.0)


def fit_pilot(values: Floats, weights: Weights, holdout: Holdout, target: Floats) -> tuple[Solved, Floats]:
    """The exact fit to the holdout's first rows, and their noise variances."""
    given = np.exp(np.clip(holdout.log_variance_ratios()[: len(values)], -12, 12))
    noise = pilot_noise(values, weights.noise) * given
    return solve(values, weights, noise, target[: len(values)]), noise


@dataclass(frozen=True)
class Widths:
    """A row's variance about the fit: its noise, and what the model cannot know of it."""

    noise: Floats  # empty if it is constant
    low: float
    high: float
    of_missing: Floats
    of_beyond: Floats

    def variances(self, expanded: Expanded, seen: Seen, n_explicit: int) -> Floats:
        if not len(self.noise):
            return np.full(len(seen.mean), np.exp(self.low))
        inputs = noise_inputs(expanded.values, seen.mean, seen.basis[:, 1 + n_explicit :])
        noise = np.exp(np.clip(inputs @ self.noise, self.low, self.high)) * doubt(expanded)
        far = np.maximum(np.abs(expanded.beyond) - NEAR, 0)
        unseen = expanded.missing @ self.of_missing + far**2 @ self.of_beyond
        return np.asarray(noise + seen.left_out + unseen + LEAST_NOISE)


@dataclass(frozen=True)
class RowMaps:
    """One fixed function of a row, keyed on labels and not on codes."""

    smooth: bool
    n_features: int
    knots: Floats  # of the learnt warp: 2 × 0 if there is none
    columns: Columns
    pilot: Pilot
    widths: Widths
    of_basis: Floats  # the pilot's prediction, as far as the basis makes it
    uncertainty: Floats  # R, with RᵀR the coefficients' covariance given the holdout
    typical_scale: float
    effects: Floats

    @classmethod
    def build(cls, holdout: Holdout, learnt: Learnt, n_rows: int, warp: TargetMap | None = None) -> Self:
        """`warp` is the one that `learn` was given, if any. `learnt` may come from anyone."""
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                return cls._build(holdout, learnt, n_rows, warp)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            raise _invalid(f"numbers cannot be computed with: {error}") from error

    @classmethod
    def _build(cls, holdout: Holdout, learnt: Learnt, n_rows: int, warp: TargetMap | None) -> Self:
        _check_sizes(learnt, holdout, n_rows)
        columns = Columns.of(holdout.cells, holdout.labels, np.array(learnt.features, dtype=int))
        _check_columns(learnt, len(columns.means))
        knots = np.empty((2, 0))
        if learnt.warp is not None:
            warp = Piecewise(tuple(learnt.warp.targets), tuple(learnt.warp.values))
            knots = np.array([warp.targets, warp.values])
        target = (holdout.left_to_fit(warp) - learnt.centre) / learnt.unit
        weights = Weights(
            np.array(learnt.additive), np.array(learnt.kernel), learnt.amplitude, np.array(learnt.pilot_noise)
        )
        expanded = columns.expand(holdout.cells[: learnt.pilot_rows], holdout.labels)
        solved, noise = fit_pilot(expanded.values, weights, holdout, target)
        dual = solved.dual
        del solved  # its factor is the largest thing here
        explicit, landmarks = np.array(learnt.explicit, dtype=int), np.array(learnt.landmarks, dtype=int)
        pilot = Pilot.of(expanded.values, weights, dual, explicit, landmarks, learnt.centres)
        seen = pilot.see_all(expanded.values, target[: learnt.pilot_rows] - noise * dual)

        effects = np.array([*learnt.effects, learnt.pooled_effect])
        if learnt.noise is None:
            low = high = float(np.log(learnt.noise_level + seen.left_out.mean() + LEAST_NOISE))
        else:
            logs = noise_inputs(expanded.values, seen.mean, seen.basis[:, 1 + len(explicit) :]) @ learnt.noise
            low, high = float(logs.min()) - MARGIN, float(logs.max()) + MARGIN
        # A feature that the holdout often lacks has had its gaps learnt with the noise.
        of_missing = effects[:-1] / (1 + columns.gaps) ** 2
        widths = Widths(np.array(learnt.noise or []), low, high, of_missing, BEYOND * effects[:-1])
        given = np.exp(holdout.log_variance_ratios()[: learnt.pilot_rows])
        rows = seen.basis / np.sqrt(widths.variances(expanded, seen, len(explicit)) * given)[:, None]
        precision = rows.T @ rows
        precision.flat[:: pilot.width + 1] += 1 + 1e-10 * precision.diagonal()
        fitted = (dual @ seen.basis, inverse_root(precision), holdout.typical_scale(), effects)
        return cls(learnt.smooth, holdout.cells.shape[1], knots, columns, pilot, widths, *fitted)

    @property
    def warp(self) -> TargetMap | None:
        return Piecewise(tuple(self.knots[0]), tuple(self.knots[1])) if self.knots.size else None

    @property
    def width(self) -> int:
        return self.pilot.width if self.smooth else 0

    def apply(self, cells: Floats, labels: Labels) -> Mapped:
        """The user's own scale, if there is one, is still to multiply sigma."""
        basis, (sigma, shift) = np.empty((len(cells), self.width)), np.zeros((2, len(cells)))
        for rows in chunks(len(cells), len(self.pilot.centres) + len(self.columns.means)):
            report("mapping the rows", rows.start / len(cells))
            expanded = self.columns.expand(cells[rows], labels)
            seen = self.pilot.see(expanded.values)
            variances = self.widths.variances(expanded, seen, len(self.pilot.explicit))
            if self.smooth:
                basis[rows], shift[rows] = seen.basis, seen.mean - seen.basis @ self.of_basis
                # With this floor no row has a leverage above 1, so its set is finite however odd it is.
                spread = times_transposed_root(seen.basis, self.uncertainty)
                variances = np.maximum(variances, np.einsum("ij,ij->i", spread, spread))
            sigma[rows] = np.sqrt(variances) / self.typical_scale
        return Mapped(basis if self.smooth else None, sigma, shift)

    def column_names(self, feature_names: Sequence[str]) -> list[str]:
        if not self.smooth:
            return []
        kinds, owners = self.columns.layout()
        names = [*(feature_names[j] for j in self.columns.features), "other features"]
        explicit = [f"{names[owners[i]]} ({Kind(kinds[i]).name.lower()} {i})" for i in self.pilot.explicit]
        return ["constant", *explicit, *(f"landmark {row}" for row in self.pilot.landmarks)]

    def importance(self) -> Floats:
        """Each feature's share of the variation in the predictions. Pooled features share theirs equally."""
        n_pooled = self.n_features - len(self.columns.features)
        effects = np.full(self.n_features, self.effects[-1] / max(n_pooled, 1))
        effects[self.columns.features] = self.effects[:-1]
        return np.asarray(effects / (effects.sum() or 1.0))

    def arrays(self) -> dict[str, NDArray[Any]]:
        return storing.flatten(self)[1]

    def meta(self) -> dict[str, Any]:
        return storing.flatten(self)[0]

    @classmethod
    def restore(cls, meta: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Self:
        return storing.restore(cls, meta, arrays)


def _invalid(reason: str) -> InvalidInput:
    return InvalidInput(
        "invalid_description", f"The description's `learnt` does not fit the data: its {reason}."
    )


def _are_places(places: list[int], count: int) -> bool:
    return places == sorted(set(places)) and all(0 <= place < count for place in places)


def _check_sizes(learnt: Learnt, holdout: Holdout, n_rows: int) -> None:
    n_held, n_features = holdout.cells.shape
    if learnt.method != METHOD:
        raise _invalid(f"method is {learnt.method}, and this version of conformald knows method {METHOD}")
    if not _are_places(learnt.features, n_features) or len(learnt.features) > MAX_FEATURES:
        raise _invalid("features are not the table's")
    if not 0 < learnt.centres <= learnt.pilot_rows <= min(n_held, budget.MAX_PILOT_ROWS):
        raise _invalid("pilot rows are not the holdout's")
    if not _are_places(learnt.landmarks, learnt.centres):
        raise _invalid("landmarks are not the holdout's")
    if len(learnt.explicit) + len(learnt.landmarks) >= budget.basis_width(n_rows):
        raise _invalid("basis is too wide")
    variances = [*learnt.additive, *learnt.kernel, *learnt.effects, learnt.pooled_effect, learnt.amplitude]
    if min(variances) < 0 or min(learnt.unit, learnt.noise_level) <= 0:
        raise _invalid("weights and scales must be positive")


def _check_columns(learnt: Learnt, n_columns: int) -> None:
    lengths = {len(learnt.additive), len(learnt.kernel), len(learnt.pilot_noise) - 1}
    if lengths != {n_columns} or not _are_places(learnt.explicit, n_columns):
        raise _invalid(f"weights are not those of the {n_columns:,} columns that the holdout makes")
    if len(learnt.effects) != len(learnt.features):
        raise _invalid("effects are not one for each feature")
    if learnt.noise is not None and len(learnt.noise) != n_inputs(n_columns, len(learnt.landmarks)):
        raise _invalid("noise has the wrong number of coefficients")
