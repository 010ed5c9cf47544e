"""The engine beside its peers, on one thread. Each comparison first checks that both solve one problem."""

import time
from statistics import median

import numpy as np
from mapie.regression import CrossConformalRegressor, SplitConformalRegressor
from online_cp import ConformalLassoRegressor, ConformalRidgeRegressor
from scipy.optimize import minimize
from sklearn.linear_model import Lasso, Ridge

from benchmarks.speed import problems
from benchmarks.speed.report import Row, at_most, faster
from conformald.conformal import Engine, Interval, SetOptions
from conformald.conformal.intervals import length
from conformald.optim import Absolute, ElasticNet, Huber, Linex, LogCosh, Objective, Squared, solve

ALPHA = 0.1
RIDGE = ElasticNet(0.0, 1.0)
DEFAULTS = SetOptions()


def timed(function, arguments):
    """The median processor time of one call."""
    times = []
    for argument in arguments:
        start = time.process_time()
        function(argument)
        times.append(time.process_time() - start)
    return median(times)


def engine_for(data, loss, penalty, intercept=True):
    objective = Objective(loss, penalty, intercept)
    engine = Engine(data.X, data.y, objective, solve(data.X, data.y, objective))
    engine.warm()
    return engine


def one_set(engine, queries):
    """The median time of a set and its median solves. Every set must have met the default slack."""
    sets = []
    taken = timed(lambda x: sets.extend(engine.predict(x, [ALPHA], DEFAULTS)), queries)
    for found in sets:
        inner, outer = length(found.inner), length(found.intervals)
        assert outer - inner <= DEFAULTS.slack_share * outer, found
    return taken, median(found.solves for found in sets)


def ridge_single():
    for name, data, times, count in (
        ("diabetes", problems.diabetes(), 2, 1000),
        ("CPS1988", problems.wages(), 100, 50),
        ("500×1,000", problems.wide(), 100, 15),
    ):
        engine, peer = (
            engine_for(data, Squared(), RIDGE, intercept=False),
            ConformalRidgeRegressor(a=RIDGE.l2),
        )
        peer.learn_initial_training_set(data.X, data.y)
        x = data.queries[0]
        theirs = peer.predict(x, epsilon=ALPHA)
        lower = engine.predict(x, [ALPHA / 2], SetOptions(side="lower"))[0].intervals[0].lower
        upper = engine.predict(x, [ALPHA / 2], SetOptions(side="upper"))[0].intervals[-1].upper
        np.testing.assert_allclose([lower, upper], [theirs.lower, theirs.upper], atol=1e-4)
        other = timed(lambda x, peer=peer: peer.predict(x, epsilon=ALPHA), data.queries[:count])
        yield faster(f"Ridge, one query, {name}", one_set(engine, data.queries)[0], "online-cp", other, times)


def ridge_batch():
    for name, data, times in (("diabetes", problems.diabetes(), 10), ("CPS1988", problems.wages(), 100)):
        engine, half = engine_for(data, Squared(), RIDGE), len(data.y) // 2
        model = Ridge(alpha=RIDGE.l2)
        predictions = [found.prediction for found in engine.predict_many(data.queries, [ALPHA], DEFAULTS)]
        np.testing.assert_allclose(predictions, model.fit(data.X, data.y).predict(data.queries), atol=1e-8)
        cross = CrossConformalRegressor(model, confidence_level=1 - ALPHA, method="plus", cv=10)
        cross.fit_conformalize(data.X, data.y)
        split = SplitConformalRegressor(model, confidence_level=1 - ALPHA, prefit=False)
        split.fit(data.X[:half], data.y[:half]).conformalize(data.X[half:], data.y[half:])
        batches = [data.queries] * 21
        ours = timed(lambda rows, engine=engine: engine.predict_many(rows, [ALPHA], DEFAULTS), batches)
        listed = timed(
            lambda rows, engine=engine: list(engine.predict_many(rows, [ALPHA], DEFAULTS)), batches
        )
        work, plus = f"Ridge, 1,000 queries, {name}", timed(cross.predict_interval, batches[:3])
        yield faster(work, ours, "MAPIE CV+", plus, times)
        yield at_most(work, ours, "MAPIE split", timed(split.predict_interval, batches), 10)
        yield faster(f"{work}, each set as a Python object", listed, "MAPIE CV+", plus, times)


def ridge_rows():
    small, large = (problems.synthetic(rows, 20, 20) for rows in (100_000, 1_000_000))
    before, after = (one_set(engine_for(data, Squared(), RIDGE), data.queries)[0] for data in (small, large))
    yield at_most("Ridge, one query, 1,000,000×20", after, "100,000×20", before, 2)


def lasso_single():
    for name, data, strength, count in (
        ("diabetes", problems.diabetes(), 0.5, 15),
        ("500×1,000", problems.wide(), 0.3, 3),
    ):
        engine = engine_for(data, Squared(), ElasticNet(strength, 0.0), intercept=False)
        peer, theirs = ConformalLassoRegressor(lam=strength), []
        peer.learn_initial_training_set(data.X, data.y)
        other = timed(
            lambda x, peer=peer, theirs=theirs: theirs.append(peer.predict(x, epsilon=ALPHA)),
            data.queries[:count],
        )
        margin = np.ptp(data.y) / 4
        cut = SetOptions(bounds=Interval(data.y.min() - margin, data.y.max() + margin))
        for x, interval in zip(data.queries, theirs, strict=False):
            spans = engine.predict(x, [ALPHA], cut)[0].intervals
            np.testing.assert_allclose(
                [spans[0].lower, spans[-1].upper], [interval.lower, interval.upper], atol=5e-3
            )
        ours, solves = one_set(engine, data.queries[: 15 * count])
        yield faster(f"Lasso, one query, {name} ({solves:g} solves)", ours, "online-cp", other, 100)


def lasso_huge():
    data = problems.climate_sized()
    strength = np.abs(data.y @ data.X).max() / 10
    engine = engine_for(data, Squared(), ElasticNet(strength, 0.0), intercept=False)
    peer = Lasso(alpha=strength / len(data.y), fit_intercept=False, tol=1e-8, max_iter=100_000, copy_X=False)
    by_column = np.asfortranarray(data.X)
    other = timed(lambda X: peer.fit(X, data.y), [by_column] * 3)
    prediction = engine.predict(data.queries[0], [ALPHA], DEFAULTS)[0].prediction
    np.testing.assert_allclose(prediction, peer.predict(data.queries[:1])[0], atol=1e-4)
    ours, solves = one_set(engine, data.queries)
    yield at_most(f"Lasso, one query, 814×73,570 ({solves:g} solves)", ours, "one scikit-learn fit", other, 1)


def _lbfgs_logcosh(data):
    unit = 1 / np.sqrt(len(data.y))  # a unit-norm intercept column spares L-BFGS most of its steps

    def objective(point):
        residuals = data.y - data.X @ point[1:] - unit * point[0]
        sizes, slope = np.abs(residuals), np.tanh(residuals)
        value = (sizes + np.log1p(np.exp(-2 * sizes)) - np.log(2)).sum() + RIDGE.l2 * point[1:] @ point[
            1:
        ] / 2
        return value, np.append(-unit * slope.sum(), RIDGE.l2 * point[1:] - slope @ data.X)

    point = minimize(objective, np.zeros(data.X.shape[1] + 1), jac=True, method="L-BFGS-B").x
    return np.append(unit * point[0], point[1:])


def logcosh():
    for name, data, fits in (("Boston", problems.boston(), 2), ("CPS1988", problems.wages(), 1)):
        engine, x, point = engine_for(data, LogCosh(1.0), RIDGE), data.queries[0], _lbfgs_logcosh(data)
        np.testing.assert_allclose(
            engine.predict(x, [ALPHA], DEFAULTS)[0].prediction, point[0] + x @ point[1:], atol=1e-3
        )
        ours, solves = one_set(engine, data.queries[:200])
        work = f"Logcosh with ridge, {name}"
        yield at_most(work, ours, "one L-BFGS fit", timed(_lbfgs_logcosh, [data] * 41), fits)
        yield Row(work, f"{solves:g} solves", "", "", "≤ 12", solves <= 12)


def other_losses():
    data = problems.diabetes()
    for name, loss in (("Linex", Linex(0.5)), ("Huber", Huber(1.0)), ("Absolute", Absolute())):
        ours, solves = one_set(engine_for(data, loss, RIDGE), data.queries[:100])
        cold = timed(lambda objective: solve(data.X, data.y, objective), [Objective(loss, RIDGE, True)] * 41)
        yield at_most(f"{name} with ridge, diabetes ({solves:g} solves)", ours, "our cold fit", cold, 5)


PARTS = (ridge_single, ridge_batch, ridge_rows, lasso_single, lasso_huge, logcosh, other_losses)
