import json

import numpy as np
import pytest

from conformald.errors import Interrupted, InvalidInput
from conformald.interrupt import interruptible
from conformald.modeling.learning import RowMaps, budget, holdout_size
from conformald.modeling.learning.pooling import choose_features
from conformald.schemas.learnt import Learnt
from service_tests.modeling.learning.fits import COLOURS, LABELS, Fit, curved_table

QUERIES = curved_table(40, seed=1)[0]


@pytest.fixture(scope="module")
def fit():
    return Fit(*curved_table(200), LABELS)


def assert_same(first, second, tolerance=1e-9):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_allclose(one, other, rtol=tolerance, atol=tolerance)


def test_a_row_maps_the_same_alone_and_in_a_batch(fit):
    batch = fit.maps.apply(QUERIES, LABELS)
    for row in (0, 17):
        assert_same(fit.maps.apply(QUERIES[[row]], LABELS), [part[[row]] for part in batch])


def test_labels_are_the_keys_and_codes_are_not(fit):
    recoded = QUERIES.copy()
    recoded[:, 3] = 3 - recoded[:, 3]
    labels = (None, None, None, ("mauve", *COLOURS[::-1]))
    assert_same(fit.maps.apply(recoded, labels), fit.maps.apply(QUERIES, LABELS))


def test_a_wide_table_chooses_its_features_whatever_codes_the_ranked_rows_leave():
    random = np.random.default_rng(0)
    for _ in range(5):
        numbers, level = random.normal(size=(90, 160)), random.integers(3, size=90)
        target = 3 * level + 0.8 * numbers[:, :3].sum(axis=1) + 0.1 * random.normal(size=90)
        labels = (*[None] * 160, tuple("abcdefghijklmno"))
        alone, among_others = (
            choose_features(np.c_[numbers, np.array(codes)[level]], labels, target).tolist()
            for codes in ([0, 1, 2], [0, 13, 14])
        )
        assert alone == among_others
        assert {0, 1, 2, 160} <= set(alone)


def test_stored_and_rebuilt_maps_are_the_same(fit):
    restored = RowMaps.restore(json.loads(json.dumps(fit.maps.meta())), fit.maps.arrays())
    rebuilt = RowMaps.build(fit.holdout, Learnt.model_validate_json(fit.learnt.model_dump_json()), 200)
    for maps in (restored, rebuilt):
        assert_same(maps.apply(QUERIES, LABELS), fit.maps.apply(QUERIES, LABELS), 1e-12)
        assert maps.warp == fit.maps.warp
        assert len(set(maps.column_names("abcd"))) == maps.width


def test_the_description_holds_no_cell(fit):
    numbers = set()
    json.loads(fit.learnt.model_dump_json(), parse_float=lambda text: numbers.add(float(text)))
    assert not numbers & {*fit.holdout.cells[:, :3].ravel(), *fit.holdout.target}


@pytest.mark.parametrize(
    "change",
    [
        {"method": 99},
        {"features": [0, 1, 2, 4]},
        {"features": [0, 1]},
        {"landmarks": [0, 0]},
        {"landmarks": [-1]},
        {"explicit": [10_000]},
        {"pilot_rows": 10**9},
        {"centres": 0},
        {"additive": [], "kernel": []},
        {"effects": []},
        {"amplitude": -1.0},
        {"unit": 0.0},
        {"unit": 1e-320},
        {"noise": [0.0]},
        {"warp": {"targets": [1.0, 0.0], "values": [0.0, 1.0]}},
    ],
)
def test_a_description_that_does_not_fit_is_refused(fit, change):
    with pytest.raises(InvalidInput):
        RowMaps.build(fit.holdout, Learnt(**fit.learnt.model_dump() | change), 200)


def test_the_basis_and_shift_reproduce_the_exact_fit_with_few_landmarks(fit, monkeypatch):
    monkeypatch.setattr(budget, "basis_width", lambda n_rows: 20)
    thin = Fit(*curved_table(200), LABELS)
    assert thin.maps.width <= 20
    predictions = []
    for maps in (fit.maps, thin.maps):
        basis, _, shift = maps.apply(QUERIES, LABELS)
        predictions.append(basis @ maps.of_basis + shift)
    np.testing.assert_allclose(*predictions, atol=1e-8)


def test_importance_follows_the_effects(fit):
    curve, line, idle, colour = fit.maps.importance()
    assert curve + line + idle + colour == pytest.approx(1)
    assert curve > 0.6 > line > 0.03 > idle
    assert colour > 0.03


def test_learning_can_be_cancelled():
    calls = []

    def stop_soon():
        calls.append(1)
        if len(calls) == 20:
            raise Interrupted("cancelled", "stop")

    with interruptible(stop_soon), pytest.raises(Interrupted):
        Fit(*curved_table(100), LABELS)


def test_the_ranked_rows_meet_the_default_level_exactly():
    assert holdout_size(29) == 0
    for n_rows in (30, 50, 77, 200, 801, 5_000, 1_000_000):
        ranked = n_rows - holdout_size(n_rows)
        assert 19 <= ranked < n_rows
        assert (ranked + 1) % 10 == 0
    assert budget.basis_width(1_000_000) <= 50
