"""The linear preset on small samples, beside split conformal and CV+ around the same kind of model."""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from mapie.regression import CrossConformalRegressor, SplitConformalRegressor
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.real_tables.tables import ALPHA, SOURCES
from conformald.conformal.intervals import length
from conformald.modeling import BatchRequest, Model, ModelLimits, ModelSettings, fit_model
from conformald.modeling.answering.baselines import SplitConformal
from conformald.modeling.fitting import fit_table
from conformald.tables import Table, from_records, show_cell

SIZES = (50, 150)
TEST_ROWS = 20
DRAWS = 100
SUITES = {
    "main": ("Boston", "concrete", "Hitters", "meats", "Auto", "ames"),
    # The prior that tuning shrinks towards was chosen with the tables above. These played no part in it.
    "further": ("CPS1988", "diamonds", "HousePrices", "Credit"),
}


def load(name: str) -> Table:
    frame, target = SOURCES[name].frame(), SOURCES[name].target
    return from_records(frame.astype(object).where(frame.notna(), None).to_dict("records"), target)


def take(table: Table, rows) -> Table:
    return replace(table, cells=table.cells[rows], target=table.target[rows])


def full(train: Table, test: Table):
    model = Model(fit_model(train, ModelSettings(dataset="table")), "model", 1)
    rows = [list(map(show_cell, test.columns, row)) for row in test.cells.tolist()]
    return [
        [
            (-math.inf if span.lower is None else span.lower, math.inf if span.upper is None else span.upper)
            for span in result.intervals
        ]
        for result in model.predict_batch(BatchRequest(rows=rows, alphas=[ALPHA])).results
    ]


def own_split(train: Table, test: Table):
    """Our encoding and tuning on all of one half, ranked on the other."""
    half = len(train.target) // 2
    fitted = fit_table(take(train, slice(half)), ModelSettings(dataset="table", tuning="all"), ModelLimits())
    return SplitConformal(fitted, take(train, slice(half, None))).intervals(test, [ALPHA])


def matrix(table: Table):
    """The numbers, then one 0/1 column for each category and for a missing one."""
    numbers, indicators = [], []
    for column, values in zip(table.columns, table.cells.T, strict=True):
        if column.type == "category":
            indicators += [np.isnan(values), *(values == code for code in range(len(column.categories)))]
        elif column.left_out is None:
            numbers.append(values)
    return np.column_stack(numbers + indicators).astype(float), len(numbers)


def ridge_pipeline(n_numbers: int):
    numbers = make_pipeline(SimpleImputer(strategy="median", keep_empty_features=True), StandardScaler())
    columns = make_column_transformer((numbers, slice(n_numbers)), remainder="passthrough")
    return make_pipeline(columns, RidgeCV(np.logspace(-6, 3.5, 20)))


def mapie_sets(regressor, test: Table):
    return [[tuple(ends)] for ends in regressor.predict_interval(matrix(test)[0])[1][:, :, 0]]


def mapie_split(train: Table, test: Table):
    (X, n_numbers), half = matrix(train), len(train.target) // 2
    regressor = SplitConformalRegressor(ridge_pipeline(n_numbers), confidence_level=1 - ALPHA, prefit=False)
    regressor.fit(X[:half], train.target[:half]).conformalize(X[half:], train.target[half:])
    return mapie_sets(regressor, test)


def mapie_cv_plus(train: Table, test: Table):
    X, n_numbers = matrix(train)
    regressor = CrossConformalRegressor(
        ridge_pipeline(n_numbers), confidence_level=1 - ALPHA, method="plus", cv=10, random_state=0
    )
    return mapie_sets(regressor.fit_conformalize(X, train.target), test)


METHODS = {"full": full, "own split": own_split, "MAPIE split": mapie_split, "CV+": mapie_cv_plus}


class Outcome(NamedTuple):
    """One entry for each draw."""

    coverage: np.ndarray
    length: np.ndarray
    unbounded: np.ndarray


@config_context(skip_parameter_validation=True)
def measure(case: tuple[str, int]) -> dict[str, Outcome]:
    table, n_rows = load(case[0]), case[1]
    # No mean survives an unbounded set, so one counts as twice the range of the whole table's targets.
    penalty = 2 * np.ptp(table.target)
    found = {name: [] for name in METHODS}
    for draw in range(DRAWS):
        rows = np.random.default_rng([n_rows, draw]).choice(
            len(table.target), n_rows + TEST_ROWS, replace=False
        )
        train, test = take(table, rows[:n_rows]), take(table, rows[n_rows:])
        for name, method in METHODS.items():
            sets = method(train, test)
            covered = [
                any(a <= y <= b for a, b in pieces) for pieces, y in zip(sets, test.target, strict=True)
            ]
            lengths = np.array([length(pieces) for pieces in sets])
            unbounded = np.isinf(lengths)
            found[name].append(
                (np.mean(covered), np.where(unbounded, penalty, lengths).mean(), unbounded.sum())
            )
    return {name: Outcome(*np.array(values).T) for name, values in found.items()}


def with_error(values: np.ndarray) -> str:
    return f"{values.mean():.3f} ± {values.std(ddof=1) / math.sqrt(len(values)):.3f}"


def report(names: tuple[str, ...], pool) -> str:
    lines = [
        "| Table | n | Full: coverage | Full: length | Split: coverage | CV+: coverage | CV+: length "
        "| Better split |",
        "| --- | --: | --: | --: | --: | --: | --: | --- |",
    ]
    cases, summaries, unbounded = list(product(names, SIZES)), [], 0
    for case, outcomes in zip(cases, pool.map(measure, cases), strict=True):
        better = min(("own split", "MAPIE split"), key=lambda name: outcomes[name].length.mean())
        ours, split, plus = outcomes["full"], outcomes[better], outcomes["CV+"]
        unit = split.length.mean()
        summaries.append(
            [ours.coverage, ours.length / unit, split.coverage, plus.coverage, plus.length / unit]
        )
        unbounded += int(ours.unbounded.sum())
        lines.append(table_line(*case, summaries[-1], better.removesuffix(" split")))
    lines.append(table_line("**Mean**", "", np.mean(summaries, axis=0), ""))
    total = len(summaries) * DRAWS * TEST_ROWS
    return "\n".join([*lines, "", f"{DRAWS} draws. Unbounded sets: {unbounded} of {total:,}."])


def table_line(name: str, n_rows: int | str, summary, better: str) -> str:
    coverage, *others = summary
    cells = [name, n_rows, with_error(coverage), *(f"{values.mean():.3f}" for values in others), better]
    return f"| {' | '.join(map(str, cells))} |"
