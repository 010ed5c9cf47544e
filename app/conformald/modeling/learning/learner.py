"""From a holdout to the numbers that describe a model's maps."""

import numpy as np
from threadpoolctl import threadpool_limits

from conformald.arrays import Floats, Ints
from conformald.modeling.learning import budget
from conformald.modeling.learning.columns import Columns, Kind
from conformald.modeling.learning.holdout import Holdout
from conformald.modeling.learning.maps import METHOD, doubt, fit_pilot
from conformald.modeling.learning.noise import fit_noise, noise_inputs
from conformald.modeling.learning.pilot import Pilot
from conformald.modeling.learning.pooling import choose_features, standards
from conformald.modeling.learning.prior import Weights
from conformald.modeling.learning.search import Search
from conformald.modeling.learning.warps import Powers
from conformald.modeling.targets import TargetMap
from conformald.progress import report
from conformald.schemas.learnt import Learnt, LearntWarp

MAX_LANDMARKS = 600
EFFECT_CELLS = 10_000_000
NEGLIGIBLE = 1e-4  # of the noise: a column with less prior variance is dropped


def learn(
    holdout: Holdout, *, smooth: bool, noise: bool, warp: TargetMap | None, n_rows: int, seed: int
) -> Learnt:
    """Learn a basis if `smooth`, a noise scale if `noise`, and a warp unless one is given."""
    target, _, _ = _standardised(holdout, warp)
    features = choose_features(holdout.cells, holdout.labels, target)
    columns = Columns.of(holdout.cells, holdout.labels, features)
    expanded, layout = columns.expand(holdout.cells, holdout.labels), columns.layout()
    powers = Powers.of(holdout.target) if warp is None else None
    search = Search(expanded.values, layout, holdout, target, powers, smooth=smooth, noise=noise)
    # The search magnifies rounding, which would make what is learnt depend on the count of threads.
    with threadpool_limits(1, "blas"):
        weights, shape = search.run(np.random.default_rng(seed))
    chosen = powers.warp(shape) if powers else None
    target, centre, unit = _standardised(holdout, chosen or warp)

    report("learning the widths")
    weights = _rounded_weights(weights)
    n_pilot = min(len(target), budget.MAX_PILOT_ROWS)
    n_centres = min(n_pilot, budget.centre_count(n_rows))
    n_trial = min(n_pilot, budget.MAX_TRIAL_ROWS)
    values, n_marks = expanded.values[:n_trial], min(n_trial, n_centres)
    explicit, landmarks = _choose_basis(values[:n_marks], layout[0], weights, budget.basis_width(n_rows))
    solved, variances = fit_pilot(values, weights, holdout, target)
    pilot = Pilot.of(values, weights, solved.dual, explicit, landmarks, n_marks)
    n_sample = max(30, min(500, EFFECT_CELLS // (n_marks * (len(features) + 1))))
    effects = _rounded(pilot.effects(values[:n_sample], layout[1], len(features) + 1))

    errors, error_variances = solved.left_out()
    seen = pilot.see_all(expanded.values, target[:n_trial] - errors)
    sizes, given = np.abs(target - seen.mean), np.exp(holdout.log_variance_ratios())
    share = variances / error_variances  # of an error's variance, the noise's
    sizes *= np.sqrt(np.r_[share, np.full(len(target) - n_trial, np.median(share))] / given)
    sizes = sizes / np.sqrt(doubt(expanded)) + 1e-4
    coefficients = None
    if noise:
        inputs = noise_inputs(expanded.values, seen.mean, seen.basis[:, 1 + len(explicit) :])
        coefficients = 2 * fit_noise(inputs, layout, sizes)
        coefficients[0] += np.log(np.mean(np.minimum(sizes**2 * np.exp(-inputs @ coefficients), 36)))
    return Learnt(
        method=METHOD,
        smooth=smooth,
        warp=LearntWarp(targets=list(chosen.targets), values=list(chosen.values)) if chosen else None,
        centre=centre,
        unit=unit,
        features=features.tolist(),
        effects=effects[:-1].tolist(),
        pooled_effect=effects[-1],
        additive=weights.additive.tolist(),
        kernel=weights.kernel.tolist(),
        amplitude=weights.amplitude,
        pilot_noise=weights.noise.tolist(),
        pilot_rows=n_pilot,
        centres=n_centres,
        landmarks=landmarks.tolist(),
        explicit=explicit.tolist(),
        noise=None if coefficients is None else _rounded(coefficients).tolist(),
        noise_level=_rounded(np.mean(sizes**2, keepdims=True))[0],
    )


def _standardised(holdout: Holdout, warp: TargetMap | None) -> tuple[Floats, float, float]:
    """What is left to fit, with its centre and unit. If it is constant, its own size is the unit."""
    left = holdout.left_to_fit(warp)
    centre, unit = (float(each[0]) for each in standards(left[:, None]))
    if np.isinf(unit):
        unit = abs(centre) if abs(centre) > 1e-200 else 1.0
    return (left - centre) / unit, centre, unit


def _rounded(numbers: Floats) -> Floats:
    """To five digits, which keeps a description short."""
    return np.array([float(f"{number:.5g}") for number in numbers])


def _rounded_weights(weights: Weights) -> Weights:
    additive, kernel, amplitude, noise = (_rounded(np.atleast_1d(part)) for part in weights)
    return Weights(additive, kernel, float(amplitude[0]), noise)


def _choose_basis(values: Floats, kinds: Ints, weights: Weights, width: int) -> tuple[Ints, Ints]:
    """The columns with the most prior variance, and the first distinct rows as landmarks."""
    variances = (weights.additive * values.var(axis=0)).astype(np.float32)
    useful = np.flatnonzero(
        (variances > NEGLIGIBLE * np.exp(weights.noise[0]) / len(values)) & (kinds != Kind.OTHER)
    )
    firsts = {row.tobytes(): place for place, row in reversed(list(enumerate(values)))}
    distinct = np.sort(list(firsts.values()))[: MAX_LANDMARKS if weights.amplitude else 0]
    n_explicit = min(len(useful), max(width - 1 - len(distinct), width // 2 if width < 100 else width // 3))
    explicit = useful[np.argsort(-variances[useful], kind="stable")[:n_explicit]]
    return np.sort(explicit), distinct[: width - 1 - n_explicit]
