"""Every claim under the squared loss against exact arithmetic, on data that strain floating point."""

import math

import numpy as np
import pytest

from conformald.conformal import Engine, SetOptions, rank_needed
from conformald.conformal.proof.leverage import leverage
from conformald.errors import InvalidInput
from conformald.optim import ElasticNet, Objective, Solution, Squared, solve
from conformald.optim.design import Design
from service_tests.conformal.helpers import holds, length, slack
from service_tests.conformal.rational import RationalFit
from service_tests.optim.families import generator, regression

STRAINS = [
    "none",
    "columns",
    "mixed columns",
    "targets",
    "offsets",
    "dependent",
    "weak ridge",
    "clocks",
    "outlier",
    "far",
]
SHAPES = {"tall": (19, 3), "square": (7, 8), "wide": (5, 101), "no columns": (19, 0), "two": (19, 2)}
EXPONENTS = [-200, -160, -150, -140, -50, -8, 8, 14, 50]
NEW = 3  # rows after the training rows; the first is the query


def strained(strain, shape, seed, exponent=None):
    """Rows, their targets, and a strength."""
    rng, (count, width) = generator(strain, shape, seed), SHAPES[shape]
    rows = rng.normal(size=(count + NEW, width))
    target, l2 = rows[:, :2].sum(axis=1) + rng.normal(size=count + NEW), 10 ** rng.uniform(-2, 1)
    exponent = rng.choice(EXPONENTS if exponent is None else [exponent])
    if strain == "columns":
        rows *= 10.0**exponent
        l2 *= rng.choice([1.0, 10.0 ** max(2 * exponent, -305)])
    elif strain == "mixed columns":
        rows[:, :2] *= 10.0 ** rng.choice([-200, -8, 0, 8, 50], size=min(width, 2))
    elif strain == "targets":
        target *= 10.0**exponent
    elif strain == "offsets":
        rows, target = rows + 10 ** rng.uniform(0, 13), target + 10 ** rng.uniform(0, 13)
    elif strain == "dependent":
        rows[:, 1:] = rows[:, :1] + rows[:, 1:] * 10 ** rng.uniform(-17, -3)
        l2 = 10 ** rng.uniform(-32, 0)
    elif strain == "weak ridge":
        rows[:, 1:], l2 = rows[:, :1] + rows[:, 1:] * 1e-6, 10 ** rng.uniform(-8, -7)
    elif strain == "clocks":
        rows[:] = np.round(rng.random((count + NEW, 1)) * 10 ** rng.uniform(6, 15.5))
        rows[count:, -1:] += 2
    elif strain == "outlier":
        target[1] = 10 ** rng.uniform(3, 18)
    elif strain == "far":
        rows[count] *= 10 ** rng.uniform(0, 4)
    return rows, target, float(l2)


def engine_for(design, target, objective, groups):
    """Targets that a new fit refuses can still be in a stored model."""
    try:
        fit = solve(design, target, objective)
    except InvalidInput:
        fit = Solution(np.zeros(design.shape[1]), 0.0, np.zeros(len(target)), 0.0)
    return Engine(design, target, objective, fit, rank_groups=groups)


def ridge(strength, target):
    return ElasticNet(0.0, strength)


def lasso(strength, target):
    return ElasticNet(max(strength**0.5 * float(np.median(np.abs(target - np.median(target)))), 1e-300), 0.0)


def elastic_net(strength, target):
    return ElasticNet(lasso(strength, target).l1, strength)


def check_sequence(engine, rows, target, groups, objective, places):
    """The rows from the first of `places` on are new. The last is given a target that all but ties."""
    exact = {
        at: RationalFit(rows[:at], target[:at], rows[at], objective.penalty, objective.fit_intercept)
        for at in places
    }
    first, last = places[0], places[-1]
    tied = np.flatnonzero(groups == groups[last])[0]
    for z in [target[last], *exact[last].crossings(tied)]:
        observed = np.append(target[:last], z)
        found = engine.sequential_p_values(rows[first:], observed[first:], groups[first:])
        for at in places if found else ():
            before, (lower, upper) = np.flatnonzero(groups[:at] == groups[at]), np.array(found)[:, at - first]
            p_value = (1 + exact[at].matches(observed[at], before)) / (1 + len(before))
            assert lower <= p_value <= upper or math.isnan(lower)


def check(strain, shape, fit_intercept, seed, penalty_at=ridge, exponent=None):
    """Asserts each claim, and returns the answers."""
    rows, target, strength = strained(strain, shape, seed, exponent)
    penalty = penalty_at(strength, target)
    count, side = len(rows) - NEW, ["both", "upper", "both", "lower"][seed % 4]
    groups, query = np.where(np.arange(count) % 5 == 4, -1, 0), rows[count]
    ranked = np.flatnonzero(groups == 0).tolist()
    objective = Objective(Squared(), penalty, fit_intercept)
    engine = engine_for(rows[:count], target[:count], objective, groups)
    exact = RationalFit(rows[:count], target[:count], query, penalty, fit_intercept)
    answers = [
        engine.predict(query, [0.4], SetOptions(side=side, detail=detail, max_solves=30))[0]
        for detail in (("summary", "path") if penalty_at is ridge else ("summary",))
    ]
    ends = {end for found in answers for piece in (*found.intervals, *found.inner) for end in piece}
    if penalty_at is ridge:  # where a bound that is too tight shows first
        ends |= {z for row in ranked[:3] for z in exact.crossings(row)}
    near = [math.nextafter(end, way) for end in ends for way in (-math.inf, math.inf)]
    candidates = [z for z in (*ends, *near, *target[:4], *(-1e3 * target[:2])) if abs(z) < 1e90]
    for bounds in engine.p_values(query, candidates, side):
        matches = exact.matches(bounds.z, ranked, side)
        assert bounds.lower <= (1 + matches) / (1 + len(ranked)) <= bounds.upper
        for found in answers:
            if matches >= rank_needed(0.4, len(ranked)):
                assert holds(found.intervals, bounds.z) or not holds([found.searched], bounds.z)
            else:
                assert not holds(found.inner, bounds.z)
    if penalty_at is ridge:
        check_sequence(engine, rows, target, np.append(groups, [0] * NEW), objective, range(count, len(rows)))
    return answers


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("shape", ["tall", "square", "wide", "no columns"])
@pytest.mark.parametrize("strain", STRAINS)
def test_every_claim_holds(strain, shape, fit_intercept):
    for seed in range(4 if shape == "tall" else 1):
        check(strain, shape, fit_intercept, seed)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("strain", ["none", "columns", "mixed columns"])
def test_the_units_of_the_columns_cost_no_width(strain, fit_intercept):
    for seed in (4, 6, 8):
        found = check(strain, "tall", fit_intercept, seed)[0]
        assert slack(found) <= 1e-6 * length(found.intervals) < math.inf


@pytest.mark.parametrize("exponent", EXPONENTS)
@pytest.mark.parametrize("strain", ["columns", "targets"])
def test_every_claim_holds_in_any_unit(strain, exponent):
    check(strain, "two", True, 0, exponent=exponent)


@pytest.mark.parametrize("shape", ["tall", "wide"])
@pytest.mark.parametrize("strain", ["none", "offsets", "dependent", "weak ridge", "clocks"])
def test_a_factor_errs_by_no_more_than_it_says(strain, shape):
    for seed, fit_intercept in enumerate([True, False]):
        rows, target, l2 = strained(strain, shape, seed)
        design, query = rows[:-NEW], rows[-NEW]
        own, products = RationalFit(
            design, target[:-NEW], query, ElasticNet(0.0, l2), fit_intercept
        ).influence()
        factor = leverage(Design(design), np.ones(len(design)), l2, fit_intercept)
        found = factor.influence(query[None])
        estimates = factor.products(found.directions, np.arange(len(design)))[0]
        assert own <= factor.of(query)
        assert abs(found.leverages[0] - float(own)) <= found.leverage_errors[0]
        assert np.abs(estimates - np.array(products, dtype=float)).max() <= found.product_errors[0]


def test_a_long_sequence_in_groups_has_the_exact_p_values():
    """Long enough for the updates to be carried from one block of rows to the next."""
    rows, target, _ = regression(generator(), 290, 2)
    groups, objective = np.resize([0, 1, 0], 290), Objective(Squared(), ElasticNet(0.0, 0.5), True)
    engine = engine_for(rows[:20], target[:20], objective, groups[:20])
    lower, upper = engine.sequential_p_values(rows[20:], target[20:], groups[20:])
    assert (lower == upper).all()
    check_sequence(engine, rows, target, groups, objective, [20, 147, 148, 289])


@pytest.mark.parametrize("penalty_at", [lasso, elastic_net])
@pytest.mark.parametrize("strain", STRAINS)
def test_every_claim_holds_with_a_norm(strain, penalty_at):
    for seed, fit_intercept in enumerate([True, False]):
        check(strain, "two", fit_intercept, seed, penalty_at)


def test_a_lasso_weaker_than_the_rounding_of_its_correlations():
    """Two columns differ in their last bit, and the exact fit uses that. Rounded sums can miss it."""
    for seed in (12, 15, 20, 26):
        rng = np.random.default_rng(seed)
        clock = np.round(rng.uniform(1, 2, 20) * 2.0**52) * rng.choice([-1, 1], 20)
        target = rng.normal(size=20)
        last_bit = np.sign(target) * (np.abs(target) > 0.5)
        rows = np.column_stack([clock, clock + last_bit])
        penalty = ElasticNet(last_bit[:-1] @ target[:-1] * rng.uniform(0.1, 0.5), 0.0)
        engine = engine_for(rows[:-1], target[:-1], Objective(Squared(), penalty, False), None)
        exact = RationalFit(rows[:-1], target[:-1], rows[-1], penalty, False)
        for bounds in engine.p_values(rows[-1], [0.01, -1.0, 0.5, 1.0]):
            assert bounds.lower <= (1 + exact.matches(bounds.z, range(19))) / 20 <= bounds.upper
