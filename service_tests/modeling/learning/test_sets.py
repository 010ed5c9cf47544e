"""What the learnt maps do for the sets."""

import numpy as np
import pytest

from conformald.modeling.targets import Identity
from conformald.modeling.targets.log import Log
from service_tests.modeling.learning.fits import COLOURS, LABELS, Fit, curved_table

QUERIES, TRUTH = curved_table(400, seed=1)


@pytest.fixture(scope="module")
def fit():
    return Fit(*curved_table(300), LABELS)


def test_sets_are_nearly_as_short_as_the_true_model_gives(fit):
    lower, upper = fit.ends(QUERIES)
    assert np.mean(np.log(upper / lower)) < 1.2 * (2 * 1.645 * 0.15)
    assert np.mean((lower <= TRUTH) & (upper >= TRUTH)) > 0.83


def test_units_change_nothing(fit):
    cells, target = curved_table(300)
    stretch, shift = np.array([1e-9, 3.7, 1e12, 1]), np.array([0, -273.15, 5e12, 0])
    other = Fit(cells * stretch + shift, target * 1.3e7, LABELS)
    np.testing.assert_allclose(other.ends(QUERIES * stretch + shift), 1.3e7 * fit.ends(QUERIES), rtol=1e-6)


@pytest.mark.parametrize(("feature", "cell"), [(0, np.nan), (2, np.nan), (3, np.nan), (3, 3), (0, 5.0)])
def test_a_missing_new_or_far_cell_widens_the_set(fit, feature, cell):
    changed = QUERIES.copy()
    changed[:, feature] = cell
    sigma = fit.maps.apply(changed, (None, None, None, (*COLOURS, "mauve"))).sigma
    assert np.median(sigma / fit.maps.apply(QUERIES, LABELS).sigma) > 1.05


def test_a_query_far_outside_the_data_gets_a_finite_set(fit):
    far = np.array([[1e60, 0, 0, 0], [-1e60, 1e60, -1e60, 1], [0, 1e6, 0, 2]])
    assert np.isfinite(fit.ends(far)).all()
    assert fit.lengths(far).min() > 0


@pytest.mark.parametrize("seed", range(3))
def test_a_straight_line_is_followed_far_past_the_data(seed):
    random = np.random.default_rng(seed)
    cells = random.normal(size=(200, 2))
    fit = Fit(cells, 100 + 2 * cells[:, 0] + 0.5 * random.normal(size=200))
    far = np.array([[-30.0, 0], [8, 0], [50, 0]])
    lower, upper = fit.ends(far)
    assert np.all((lower < 100 + 2 * far[:, 0]) & (100 + 2 * far[:, 0] < upper))
    assert np.all(upper - lower < 4 * np.abs(2 * far[:, 0]))


def test_a_signal_in_the_difference_of_near_copies_is_found():
    random = np.random.default_rng(0)
    shared, signal = random.normal(size=(2, 300, 1))
    cells = shared + 0.03 * signal * np.linspace(-1, 1, 40) + 0.001 * random.normal(size=(300, 40))
    target = signal[:, 0] + 0.1 * random.normal(size=300)
    assert np.median(Fit(cells[:60], target[:60]).lengths(cells[60:])) < 0.8  # 3.3 with no signal


def test_each_fifth_of_tenfold_uneven_noise_is_covered():
    random = np.random.default_rng(0)
    cells = random.uniform(size=(7_000, 5))
    target = 3 * cells[:, 1] + (0.1 + 0.9 * cells[:, 0]) * random.normal(size=7_000)
    lower, upper = Fit(cells[:2_000], target[:2_000]).ends(cells[2_000:])
    covered = (lower <= target[2_000:]) & (target[2_000:] <= upper)
    fifth = (5 * cells[2_000:, 0]).astype(int)
    assert min(covered[fifth == each].mean() for each in range(5)) >= 0.85


def test_a_given_scale_is_not_learnt_again():
    random = np.random.default_rng(0)
    cells = random.uniform(size=(300, 2))
    scale = 1e3 * 30 ** cells[:, 0]
    fit = Fit(cells, cells[:, 1] + 1e-5 * scale * random.normal(size=300), scale=scale, warp=Identity())
    sigma = fit.maps.apply(cells, fit.labels).sigma * fit.learnt.unit
    assert 0.6e-5 < sigma.min() < sigma.max() < 1.6e-5


def test_a_mostly_zero_target_has_no_end_far_below_zero():
    random = np.random.default_rng(0)
    cells = random.normal(size=(600, 3))
    target = np.maximum(cells[:, 0] - 1 + 0.5 * random.normal(size=600), 0)
    lower, upper = Fit(cells[:300], target[:300]).ends(cells[300:])
    assert lower.min() > -0.01
    assert np.mean((lower <= target[300:]) & (target[300:] <= upper)) > 0.83
    assert np.median(upper[cells[300:, 0] < -1]) < 0.1


@pytest.mark.parametrize("value", [0.0, -7.5, 1e40])
def test_a_constant_target_gets_a_narrow_set(value):
    lower, upper = Fit(curved_table(60)[0], np.full(60, value), LABELS).ends(QUERIES)
    np.testing.assert_allclose([lower, upper], value, atol=1e-9)


def awkward_cells(random, n_rows):
    rare, gappy = np.zeros(n_rows), random.normal(size=n_rows)
    rare[[3, -1]], gappy[::3] = 1e50, np.nan
    dates = 19_000.0 + random.integers(900, size=n_rows)
    columns = [np.full(n_rows, 0.1), np.full(n_rows, np.nan), rare, gappy, dates, np.arange(n_rows)]
    return np.c_[random.normal(size=n_rows), np.array(columns).T, np.full(n_rows, np.nan)]


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("n_rows", [30, 150])
def test_awkward_columns_leave_the_signal_alone(n_rows, noise):
    random = np.random.default_rng(0)
    cells = awkward_cells(random, n_rows + 50)
    target = cells[:, 0] + noise * random.normal(size=len(cells))
    labels = (*[None] * 6, tuple(map(str, range(len(cells)))), ())
    fit = Fit(cells[:n_rows], target[:n_rows], labels)
    assert np.median(fit.lengths(cells[n_rows:])) < (1.5 if n_rows == 30 else 0.05 + 5 * noise)


def test_a_table_with_no_features_gets_one_set():
    target = np.random.default_rng(0).normal(size=200)
    lengths = Fit(np.empty((200, 0)), target).lengths(np.empty((3, 0)))
    assert np.ptp(lengths) < 1e-9
    assert 2.5 < lengths[0] < 4.2


def test_a_wide_table_finds_its_few_features():
    random = np.random.default_rng(0)
    cells = random.normal(size=(300, 2_000))
    cells[:, -1] = random.integers(3, size=300)
    target = cells[:, 700] - cells[:, 5] + 0.3 * random.normal(size=300)
    fit = Fit(cells[:200], target[:200], (*[None] * 1_999, COLOURS))
    assert fit.maps.importance()[[5, 700]].sum() > 0.9
    assert np.median(fit.lengths(cells[200:])) < 1.5
    assert len(fit.learnt.model_dump_json()) < 20_000


@pytest.mark.parametrize("noise", [False, True])
def test_a_linear_model_learns_only_what_it_asks_for(noise):
    random = np.random.default_rng(0)
    cells = random.uniform(size=(300, 2))
    target = np.exp(3 * cells[:, 0] + 0.2 * random.normal(size=300))
    fit = Fit(cells, target, smooth=False, noise=noise)
    basis, sigma, shift = fit.maps.apply(cells, fit.labels)
    assert basis is None
    assert not shift.any()
    assert (np.ptp(sigma) > 0) == noise
    assert np.corrcoef(fit.warp.forward(target), np.log(target))[0, 1] > 0.995
    assert Fit(cells, target, smooth=False, noise=noise, warp=Log()).learnt.warp is None
