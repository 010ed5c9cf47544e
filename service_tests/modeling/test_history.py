"""The monitor and the adapted level, through the real model."""

import numpy as np
import pytest

from conformald.errors import InvalidInput
from conformald.modeling import PValuesRequest
from conformald.modeling.history import History
from service_tests.modeling.helpers import PLAIN, codes, covers, ends, fit, linear_data, observe, predict


def stream(n_quiet, n_noisy, seed):
    """A model of 100 rows, after it has observed some like them and then some with twice the noise."""
    X, y = linear_data(100 + n_quiet, seed=seed)
    later_X, later_y = linear_data(n_noisy, seed=10_000 + seed, noise=2.0)
    X, y = np.vstack([X, later_X]), np.append(y, later_y)
    return observe(fit(X[:100], y[:100], **PLAIN), X=X[100:].tolist(), y=y[100:].tolist())


def test_false_alarms_stay_within_their_bound():
    assert sum(stream(300, 0, seed)[0].monitor().drift.alarm for seed in range(200)) <= 2


def test_the_evidence_is_a_fair_bet_on_uniform_p_values():
    nodes = (np.arange(200) + 0.5) / 200
    # With p = u^10 the integrand is bounded. A bet that paid more than 1 on average would break the bound.
    for before in ([], [0.01, 0.3]):
        stake = History(np.array(before)).report()["curve"][-1].evidence if before else 1.0
        paid = [History(np.array([*before, u**10])).report()["curve"][-1].evidence * 10 * u**9 for u in nodes]
        assert np.mean(paid) == pytest.approx(stake, rel=1e-3)


def test_doubled_noise_is_noticed_within_fifty_rows():
    drifts = [stream(1_000, 50, seed)[0].monitor().drift for seed in range(21)]
    noticed = [drift.since for drift in drifts if drift.alarm]
    assert len(noticed) > len(drifts) / 2
    assert abs(np.median(noticed) - 1_000) <= 10


def test_answers_carry_the_alarm():
    model, answer = stream(100, 400, seed=1)
    for each in (answer, model.describe(), model.monitor(), predict(model, [0.0, 0.0, 0.0])):
        assert "drift_alarm" in codes(each)
    assert codes(predict(stream(100, 0, seed=1)[0], [0.0, 0.0, 0.0])) == []


@pytest.mark.parametrize("settings", [{}, {"preset": "auto"}, {"penalty": {"kind": "lasso"}}])
def test_batching_changes_nothing(settings):
    X, y = linear_data(90)
    first = parts = fit(X[:60], y[:60], **settings)
    whole, _ = observe(first, X=X[60:].tolist(), y=y[60:].tolist())
    for rows in np.split(np.arange(60, 90), [1, 2, 9, 25]):
        parts, _ = observe(parts, X=X[rows].tolist(), y=y[rows].tolist())
    assert parts.monitor().model_dump(exclude={"version"}) == whole.monitor().model_dump(exclude={"version"})
    assert (first.monitor().n_observed, whole.monitor().n_observed) == (0, 30)


def test_the_monitor_counts_the_sets_that_were_given():
    X, y = linear_data(200)
    y[50:] *= np.linspace(1, 8, 150)
    model, fixed, adapted = fit(X[:50], y[:50], **PLAIN), [], []
    for x, z in zip(X[50:], y[50:], strict=True):
        fixed.append(covers(predict(model, x), z))
        adapted.append(covers(predict(model, x, adapt=True), z))
        model, _ = observe(model, X=[x.tolist()], y=[z])
    (found,) = [each for each in model.monitor().coverage if each.alpha == 0.1]
    expected = np.mean(fixed), np.mean(fixed[-100:]), np.mean(adapted)
    assert (found.overall, found.recent, found.adapted) == pytest.approx(expected)
    assert found.overall < 0.8 < 0.9 - 11 / 150 <= found.adapted


def test_an_adapted_set_is_the_set_at_its_effective_level():
    model, _ = stream(0, 30, seed=0)
    adapted = predict(model, [1.0, 0.0, 0.0], alpha=0.2, adapt=True)
    assert adapted.effective_alpha < adapted.alpha == 0.2
    assert ends(adapted) == ends(predict(model, [1.0, 0.0, 0.0], alpha=adapted.effective_alpha))


@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.2])
def test_the_miss_rate_is_bounded_when_every_target_is_a_record(alpha):
    X, y = linear_data(1_020)
    y[20:] = (-1.05) ** np.arange(1_000) * 10
    model, answer = observe(fit(X[:20], y[:20], **PLAIN), X=X[20:].tolist(), y=y[20:].tolist())
    (found,) = [each for each in model.monitor().coverage if each.alpha == alpha]
    assert found.recent == 0
    assert 1 - found.adapted <= alpha + 11 / len(answer.p_values)


def test_a_level_that_has_been_adapted_away_says_so():
    X, y = linear_data(40)
    y[20:] = (-3.0) ** np.arange(20) * 10
    model, _ = observe(fit(X[:20], y[:20], **PLAIN), X=X[20:].tolist(), y=y[20:].tolist())
    answer = predict(model, X[0], adapt=True)
    assert ends(answer) == (-np.inf, np.inf)
    assert any("adapted level" in warning.message for warning in answer.warnings)
    assert (
        model.p_values(PValuesRequest(x=[0, 0, 0], candidates=[1e30])).p_values[0].lower
        > answer.effective_alpha
    )


@pytest.mark.parametrize(
    ("settings", "options"),
    [({}, {"side": "upper"}), ({"loss": {"kind": "absolute"}, "penalty": {"kind": "lasso"}}, {})],
)
def test_adapting_is_refused_where_the_misses_are_unknown(settings, options):
    with pytest.raises(InvalidInput, match="`adapt`"):
        predict(fit(*linear_data(30), **settings), [0, 0, 0], adapt=True, **options)
