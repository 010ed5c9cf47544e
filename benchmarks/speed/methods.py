"""Our sets over HTTP, beside other methods called in process. Each pair is checked to agree."""

import json
from statistics import median

import numpy as np
from mapie.regression import CrossConformalRegressor
from online_cp import ConformalLassoRegressor, ConformalRidgeRegressor
from sklearn.linear_model import Lasso, Ridge

from benchmarks.speed import problems
from benchmarks.speed.report import compared, comparisons, seconds, typical
from benchmarks.speed.serving import ALPHA, GIVEN, caller, encoded, register, serving, upload

_SLACK_SHARE = 1e-3


def measure(shrink):
    with serving() as server:
        parts = (ridge, ridge_batch, lasso, lasso_huge, losses)
        return comparisons([row for part in parts for row in part(server, shrink)])


def _fit(server, data, **settings):
    upload(server, data)
    register(server, GIVEN | settings)


def _ask(server, x, **options):
    return (
        server.http.post("/v1/models/m/predict", json={"x": x.tolist(), **options}).raise_for_status().json()
    )


def _one_set(server, queries):
    """The median time of a set, and its median solves. Every set must have met the default slack."""
    answers = []
    with caller(f"{server.url}/v1/models/m/predict") as post:
        taken = typical(lambda body: answers.append(post(body)), [encoded(x=x) for x in queries.tolist()])
    answers = list(map(json.loads, answers))
    for answer in answers:
        assert answer["certificate"]["slack"] <= _SLACK_SHARE * (answer["upper"] - answer["lower"]), answer
    return taken, f"{median(answer['certificate']['solves'] for answer in answers):g} solves"


def ridge(server, shrink):
    for name, data, count in (
        ("diabetes", problems.diabetes(), 300),
        ("CPS1988", problems.wages(), 50),
        ("500×1,000", problems.wide(), 15),
    ):
        _fit(server, data, fit_intercept=False)
        peer, x, queries = ConformalRidgeRegressor(a=1.0), data.queries[0], data.queries[: count // shrink]
        peer.learn_initial_training_set(data.X, data.y)
        theirs = peer.predict(x, epsilon=ALPHA)
        ends = [_ask(server, x, alpha=ALPHA / 2, side=side)[side] for side in ("lower", "upper")]
        np.testing.assert_allclose(ends, [theirs.lower, theirs.upper], atol=1e-4)
        other = typical(lambda x, peer=peer: peer.predict(x, epsilon=ALPHA), queries)
        yield compared(
            f"Ridge, one query, {name}", _one_set(server, data.queries[:200])[0], "online-cp", other
        )


def ridge_batch(server, shrink):
    for name, data in (("diabetes", problems.diabetes()), ("CPS1988", problems.wages())):
        _fit(server, data)
        body, model = encoded(rows=data.queries.tolist()), Ridge(alpha=1.0).fit(data.X, data.y)
        with caller(f"{server.url}/v1/models/m/predict-columns") as post:
            np.testing.assert_allclose(
                json.loads(post(body))["prediction"], model.predict(data.queries), atol=1e-8
            )
            ours = typical(post, [body] * 21)
        cross = CrossConformalRegressor(model, confidence_level=1 - ALPHA, method="plus", cv=10)
        other = typical(cross.fit_conformalize(data.X, data.y).predict_interval, [data.queries] * 3)
        yield compared(f"Ridge, 1,000 queries, {name}", ours, "MAPIE CV+", other)


def lasso(server, shrink):
    cases = [("diabetes", problems.diabetes(), 0.5, 15), ("500×1,000", problems.wide(), 0.3, 1)]
    for name, data, strength, count in cases if shrink == 1 else cases[:1]:
        _fit(server, data, penalty={"kind": "lasso", "strength": strength}, fit_intercept=False)
        peer, theirs = ConformalLassoRegressor(lam=strength), []
        peer.learn_initial_training_set(data.X, data.y)
        other = typical(
            lambda x, peer=peer, theirs=theirs: theirs.append(peer.predict(x, epsilon=ALPHA)),
            data.queries[:count],
        )
        margin = np.ptp(data.y) / 4
        for x, interval in zip(data.queries, theirs, strict=False):
            found = _ask(server, x, bounds={"lower": data.y.min() - margin, "upper": data.y.max() + margin})
            np.testing.assert_allclose(
                [found["lower"], found["upper"]], [interval.lower, interval.upper], atol=5e-3
            )
        ours, solves = _one_set(server, data.queries[:45])
        yield compared(f"Lasso, one query, {name} ({solves})", ours, "online-cp", other)


def losses(server, shrink):
    data = problems.diabetes()
    upload(server, data)
    for loss in (
        {"kind": "logcosh", "gamma": 1.0},
        {"kind": "huber", "delta": 1.0},
        {"kind": "linex", "gamma": 0.5},
        {"kind": "absolute"},
    ):
        register(server, GIVEN | {"loss": loss})
        ours, solves = _one_set(server, data.queries[: 100 // shrink])
        yield f"{loss['kind'].title()} with ridge, one query, diabetes ({solves})", seconds(ours), "", ""


def lasso_huge(server, shrink):
    data = problems.climate_sized(shrink)
    strength = np.abs(data.y @ data.X).max() / 10
    _fit(server, data, penalty={"kind": "lasso", "strength": strength}, fit_intercept=False)
    peer = Lasso(alpha=strength / len(data.y), fit_intercept=False, tol=1e-8, max_iter=100_000, copy_X=False)
    other = typical(lambda X: peer.fit(X, data.y), [np.asfortranarray(data.X)] * 3)
    np.testing.assert_allclose(
        _ask(server, data.queries[0])["prediction"], peer.predict(data.queries[:1])[0], atol=1e-4
    )
    ours, solves = _one_set(server, data.queries)
    yield compared(f"Lasso, one query, {data.size} ({solves})", ours, "one scikit-learn fit", other)
