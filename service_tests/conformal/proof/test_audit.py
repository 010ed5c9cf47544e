"""An audit accepts what the engine answered, and nothing that was altered."""

from dataclasses import replace

import numpy as np
import pytest

from conformald.conformal import REAL_LINE, Engine, Interval, SetOptions
from conformald.conformal.proof.training import Training
from conformald.conformal.proof.witness import certified
from conformald.optim import ElasticNet, Objective, Solution, Squared, solve
from conformald.optim.design import Design
from conformald.optim.problem import FitProblem
from service_tests.conformal.helpers import Case
from service_tests.optim.families import LOSSES


def faults(case, answer, options):
    """From an engine that was given no fit, so that the audit can rest on the witness alone."""
    rows, width = case.design.shape
    nothing = Solution(np.zeros(width), 0.0, np.zeros(rows), np.inf)
    return Engine(case.design, case.target, case.objective, nothing).audit(case.query, answer, options)


def assert_accepted(case, alphas=(0.1, 0.5), **settings):
    options = SetOptions(detail="witness", **settings)
    for answer in case.engine.predict(case.query, alphas, options):
        assert faults(case, answer, options) == []


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("settings", [{}, {"method": "grid", "epsilon": 0.5, "side": "upper"}], ids=str)
def test_true_answers_are_accepted(loss, settings):
    assert_accepted(Case.random(loss, "elastic_net"), **settings)


@pytest.mark.parametrize("settings", [{}, {"method": "grid", "epsilon": 0.5}], ids=str)
def test_a_true_answer_for_a_far_query_is_accepted(settings):
    case = Case.random("squared", "ridge")
    assert_accepted(replace(case, query=1e4 * case.query), **settings)


@pytest.mark.parametrize("strength", [1e-3, 1e-8])
def test_a_true_answer_at_a_small_strength_is_accepted(strength):
    objective = Objective(Squared(), ElasticNet(strength, 0.0), True)
    assert_accepted(replace(Case.random("squared", "lasso"), objective=objective))


def test_rounding_excuses_no_dual_far_outside_its_ball():
    """Two columns differ in their last bit, so the dual's correlations cancel to less than their rounding."""
    design = 2.0**52 * np.ones((4, 2)) + [[0, 1], [0, -1], [0, 1], [0, -1]]
    target = np.array([1.0, -1.0, 1.0, -1.0])
    problem = FitProblem(Design(design), target, Objective(Squared(), ElasticNet(1.0, 0.0), False))
    pair = certified(problem, np.zeros(2), 0.0, target)
    assert pair.dual @ (design[:, 1] - design[:, 0]) <= 1
    assert pair.gap > 1


def resized(intervals, change):
    return tuple(Interval(lower - change, upper + change) for lower, upper in intervals)


def with_knot(answer, **changes):
    first, *rest = answer.path.knots
    altered = replace(first, **{name: change(getattr(first, name)) for name, change in changes.items()})
    return answer._replace(path=replace(answer.path, knots=(altered, *rest)))


def with_only_the_outermost_knots(answer):
    first, *middle, last = answer.path.knots
    kept = [knot for knot in middle if knot.z == answer.prediction]
    return answer._replace(path=replace(answer.path, knots=(first, *kept, last)))


ALTERATIONS = {
    "narrower set": lambda answer: answer._replace(intervals=resized(answer.intervals, -1e-3)),
    "no set": lambda answer: answer._replace(intervals=(), inner=()),
    "wider inner set": lambda answer: answer._replace(inner=resized(answer.inner, 1e-3)),
    "inner point": lambda answer: answer._replace(inner=(*answer.inner, Interval(1e6, 1e6))),
    "smaller alpha": lambda answer: answer._replace(alpha=0.1),
    "prediction": lambda answer: answer._replace(prediction=answer.prediction + 1e-3),
    "knot's gap": lambda answer: with_knot(answer, gap=lambda gap: gap / 100),
    "shorter dual": lambda answer: with_knot(answer, dual=lambda dual: 0.99 * dual),
    "infeasible dual": lambda answer: with_knot(answer, dual=lambda dual: dual + 1e-6),
    "coefficients": lambda answer: with_knot(answer, coef=lambda coef: coef + 1e-2),
    "intercept": lambda answer: with_knot(answer, intercept=lambda intercept: intercept + 1e-2),
    "missing knots": with_only_the_outermost_knots,
    "no witness": lambda answer: answer._replace(path=None),
}


@pytest.fixture(scope="module", params=["logcosh", "linex", "huber"])
def witnessed(request):
    case = Case.random(request.param, "lasso")
    return case, case.predict(detail="witness")


@pytest.mark.parametrize("alter", ALTERATIONS.values(), ids=ALTERATIONS)
def test_an_altered_answer_is_caught(witnessed, alter):
    case, answer = witnessed
    assert faults(case, alter(answer), SetOptions(detail="witness"))


def test_a_dual_outside_the_ball_of_the_penalty_is_caught():
    case = Case.random("squared", "lasso")
    answer = with_knot(case.predict(detail="witness"), dual=lambda dual: (1 + 1e-7) * dual)
    assert "not feasible" in faults(case, answer, SetOptions(detail="witness"))[0]


def test_a_claim_on_unproven_tails_is_caught():
    case = Case.random("power-3", "ridge")
    answer = case.predict(detail="witness")._replace(searched=REAL_LINE, encloses="everywhere")
    assert "does not cover" in faults(case, answer, SetOptions(detail="witness"))[0]


def test_an_answer_for_other_data_is_caught(witnessed):
    case, answer = witnessed
    other = replace(case, target=case.target + 0.1 * (np.arange(24) == 3))
    assert faults(other, answer, SetOptions(detail="witness"))


def test_a_long_undecided_stretch_far_away_excuses_no_error_near_the_data():
    case = Case.random("squared", "lasso", 12, 3)
    options = SetOptions(detail="witness", method="grid", epsilon=1e9, bounds=Interval(-1e5, 1e5))
    (answer,) = case.engine.predict(case.query, [0.2], options)
    assert faults(case, answer, options) == []
    (lower, upper), *others = answer.intervals
    holed = (Interval(lower, answer.prediction - 3), Interval(answer.prediction + 3, upper), *others)
    assert "do not rule out" in faults(case, answer._replace(intervals=holed), options)[0]


def test_a_true_answer_for_tiny_targets_is_accepted():
    case = Case.random("squared", "ridge")
    assert_accepted(replace(case, target=1e-20 * case.target))


def test_a_true_answer_under_total_variation_with_a_shifted_column_is_accepted():
    case, shift = Case.random("squared", "total_variation"), np.array([1e6, 0, 0, 0])
    objective = replace(case.objective, penalty=replace(case.objective.penalty, strength=1e-3))
    assert_accepted(Case(case.design + shift, case.target, case.query + shift, objective), max_solves=8)


def test_a_loose_fit_with_its_true_gap_does_not_prove_another_prediction():
    case = Case.random("squared", "ridge")
    fit = solve(case.design, case.target, case.objective)
    problem = FitProblem.centred(Design(case.design), case.target, case.objective)
    loose = problem.certify(fit.coef, fit.intercept - problem.offset + 0.5)
    engine = Engine(case.design, case.target, case.objective, fit)
    engine._training = Training(problem, loose)
    options = SetOptions(detail="witness", max_solves=8)
    (answer,) = engine.predict(case.query, [0.2], options)
    assert "not the best" in faults(case, answer, options)[0]
