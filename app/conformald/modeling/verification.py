"""Checking an answer from the data, the model's description and the answer's witness, with no solving."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from conformald.arrays import Floats
from conformald.conformal import REAL_LINE, CertifiedSet
from conformald.errors import InvalidInput
from conformald.modeling.certificates import claimed_set, or_null, slack
from conformald.modeling.limits import ModelLimits
from conformald.modeling.predicting import Predictor
from conformald.modeling.problem import Fitted, Problem, encode_checked
from conformald.modeling.queries import QueryReader
from conformald.modeling.recipe import Recipe
from conformald.modeling.scaling import Scaling
from conformald.modeling.schemas.answers import Prediction
from conformald.modeling.schemas.description import ModelDescription
from conformald.modeling.schemas.questions import PredictRequest
from conformald.modeling.schemas.settings import ModelSettings
from conformald.modeling.selection import select_features, select_group
from conformald.modeling.targets import log_set
from conformald.optim import Solution
from conformald.tables import Table

# Whoever verifies does so on their own machine.
_NO_LIMITS = ModelLimits(max_design_columns=2**62, max_design_cells=2**62, max_path_values=2**62)
_ROUNDING = 1e-9


def verify(
    table: Table, description: ModelDescription, question: PredictRequest, answer: Prediction
) -> list[str]:
    """What is wrong with `answer`, or nothing if its proof holds.

    `table` has the rows that the model was fitted on, in order, followed by any that it has observed.
    """
    path = answer.certificate.path
    if path is None or any(None in (knot.coef, knot.intercept, knot.dual) for knot in path.knots):
        raise InvalidInput("no_witness", "The answer has no witness. Ask again with `detail: witness`.")
    if faults := list(_mismatches(table, description, question, answer)):
        return faults

    recipe = _recipe(table, description)
    problem = Problem.encode(table, recipe, recipe.encoding(table), _NO_LIMITS)
    if problem.encoding.column_names() != description.design.columns:
        return ["The data have other categories or missing cells than the model was fitted on."]
    fitted = _unsolved(problem, description)
    queries, _ = QueryReader(fitted).read([question.x], "x")
    refitted = bool(problem.encoding.changed_by(queries.cells)[0])
    if refitted:
        encoding = problem.encoding.including(queries.cells[0], queries.columns)
        problem = Problem.encode(table, recipe, encoding, _NO_LIMITS)
        fitted = _unsolved(problem, None)

    claimed = claimed_set(answer)
    faults = list(_inconsistencies(answer, claimed))
    for knot in path.knots:
        if (len(knot.coef or ()), len(knot.dual or ())) != (problem.encoding.width, len(table.target) + 1):
            return [*faults, f"The knot at {knot.z:g} has the wrong number of coefficients or duals."]
    if description.target_transform == "log":
        claimed = log_set(claimed)
    row = encode_checked(problem.encoding, queries.cells)[0]
    if not refitted and not _predicts(fitted.fit, row, description, claimed.prediction):
        faults.append("`prediction` is not what the model's coefficients give for this row.")
    options = Predictor(problem, question, _NO_LIMITS).options
    group = int(problem.groups_of(queries.cells)[0])
    return faults + fitted.engine.audit(row, claimed, replace(options, detail="witness"), group)


def _mismatches(
    table: Table, description: ModelDescription, question: PredictRequest, answer: Prediction
) -> Iterator[str]:
    """Signs that the four documents do not belong together."""
    design, n_rows = description.design, len(table.target)
    if (answer.model, answer.version) != (description.name, description.version):
        yield (
            f"The answer is from {answer.model!r} version {answer.version}, but the description is of "
            f"{description.name!r} version {description.version}."
        )
    if answer.alpha != question.alpha:
        yield f"The answer is for alpha {answer.alpha}, but the question has {question.alpha}."
    if n_rows != description.n_rows:
        yield f"The data have {n_rows:,} rows with a target, but the model has {description.n_rows:,}."
    holdout = set(design.holdout_rows)
    if len(holdout) != description.n_rows - description.n_scored or not all(
        0 <= row < description.n_rows for row in holdout
    ):
        yield "The description's `holdout_rows` do not agree with its `n_rows` and `n_scored`."
    lists = (design.centre, design.scale, design.fill, design.ranged, design.indicator)
    if any(len(values) != len(description.features) for values in lists):
        yield "The description's `design` does not have one entry for each feature."
    types = {column.name: column.type for column in table.columns}
    for given in description.inputs:
        if types.get(given.name) != given.type:
            yield f"The model has the {given.type} column {given.name!r}, which the data lack as such."


def _recipe(table: Table, description: ModelDescription) -> Recipe:
    design = description.design
    return Recipe(
        settings=ModelSettings.model_validate(
            description.model_dump(include=set(ModelSettings.model_fields) - {"penalty"})
        ),
        features=select_features(table, description.features),
        group_column=select_group(table, description.group_by),
        scaling=Scaling(
            centre=np.array(design.centre, dtype=float),
            scale=np.array(design.scale, dtype=float),
            fill=np.array(design.fill, dtype=float),
            ranged=np.array(design.ranged, dtype=bool),
            marked=np.array([marked is True for marked in design.indicator], dtype=bool),
            marked_on_demand=np.array([marked is None for marked in design.indicator], dtype=bool),
        ),
        loss=description.loss,
        penalty=description.penalty,
        holdout_rows=np.array(sorted(set(design.holdout_rows)), dtype=np.int64),
        guarantee=description.guarantee,
    )


def _unsolved(problem: Problem, description: ModelDescription | None) -> Fitted:
    """The described coefficients, or zeros, with no claim to be optimal. The proof does not rest on them."""
    coef, intercept = np.zeros(problem.encoding.width), 0.0
    if description is not None:
        named = np.array([description.coef.get(name, 0.0) for name in description.design.columns])
        coef, intercept = problem.encoding.from_data_units(named, description.intercept)
    return Fitted(problem, Solution(coef, intercept, np.zeros(len(problem.target)), math.inf))


def _predicts(fit: Solution, row: Floats, description: ModelDescription, prediction: float) -> bool:
    size = float(np.abs(row) @ np.abs(fit.coef)) + abs(fit.intercept) + abs(description.intercept)
    return abs(float(row @ fit.coef) + fit.intercept - prediction) <= _ROUNDING * size


def _inconsistencies(answer: Prediction, claimed: CertifiedSet) -> Iterator[str]:
    """Fields that should follow from the others, and do not."""
    for name, intervals in (("intervals", claimed.intervals), ("inner", claimed.inner)):
        ends = [end for interval in intervals for end in interval]
        if ends != sorted(ends):
            yield f"`{name}` is not sorted and disjoint."
    spans = answer.intervals
    hull = (spans[0].lower, spans[-1].upper) if spans else (None, None)
    if (answer.lower, answer.upper, answer.empty) != (*hull, not spans):
        yield "`lower`, `upper` and `empty` do not describe `intervals`."
    stated, actual = answer.certificate.slack, or_null(slack(claimed))
    if stated != actual and (stated is None or actual is None or not math.isclose(stated, actual)):
        yield "`slack` is not the length of `intervals` less that of `inner`."
    if claimed.encloses != "unproven" and (claimed.encloses == "everywhere") != (
        claimed.searched == REAL_LINE
    ):
        yield "`encloses` and `searched` disagree."
