"""Checking an answer from the data, the model's description and the answer's witness, with no solving."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from conformald.conformal import CertifiedSet
from conformald.errors import InvalidInput
from conformald.modeling.answering.predicting import Predictor
from conformald.modeling.answering.queries import QueryReader
from conformald.modeling.answering.sets import slack
from conformald.modeling.documents import claimed_set, or_null
from conformald.modeling.features.linear import Encoding
from conformald.modeling.features.scaling import Scaling
from conformald.modeling.features.selection import select_features, select_group
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.limits import ModelLimits
from conformald.modeling.recipe import Recipe
from conformald.modeling.targets import TARGET_MAPS
from conformald.modeling.tuning import Sample, is_tuned, resolve
from conformald.optim import Solution
from conformald.schemas.answers import Prediction
from conformald.schemas.description import ModelDescription
from conformald.schemas.model_settings import ModelSettings
from conformald.schemas.questions import PredictRequest
from conformald.tables import Table, encode_rows

# Whoever verifies does so on their own machine.
_NO_LIMITS = ModelLimits(max_design_columns=2**62, max_design_cells=2**62, max_path_values=2**62)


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
    problem = EncodedTable.encode(table, recipe, recipe.feature_map(table), _NO_LIMITS)
    _refuse_unresolved(problem)
    if problem.feature_map.column_names() != description.design.columns:
        return ["The data have other categories or missing cells than the model was fitted on."]
    reader = QueryReader(_unsolved(problem))
    (cells, columns, _), _ = reader.read(encode_rows(reader.known, [question.x], field="x"))
    if problem.feature_map.changed_by(cells)[0]:
        problem = EncodedTable.encode(
            table, recipe, problem.feature_map.including(cells, columns), _NO_LIMITS
        )

    claimed = claimed_set(answer)
    design, scale = problem.feature_map.apply(cells, columns, recipe.target_map)
    options = replace(Predictor(problem, question, _NO_LIMITS).options(scale), detail="witness")
    return list(_inconsistencies(answer, claimed)) + _unsolved(problem).engine.audit(
        design[0], scale.fitted_set(claimed), options, int(problem.groups_of(cells)[0])
    )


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


def _settings(description: ModelDescription) -> ModelSettings:
    fields = description.model_dump(include=set(ModelSettings.model_fields))
    fields["penalty"]["weights"] = description.penalty.weights or None  # a model may have no features
    try:
        return ModelSettings.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise _not_a_model(f"`{'.'.join(map(str, first['loc']))}`: {first['msg']}") from None


def _refuse_unresolved(problem: EncodedTable) -> None:
    """Resolving a description's settings again, from no rows, must leave them as they are."""
    recipe, table = problem.recipe, problem.table
    encoding = Encoding(
        table.columns, recipe.features, recipe.scaling, problem.feature_map.seen, centred=True, spares=False
    )
    no_rows = Sample.of(encoding, table.cells[:0], table.target[:0], recipe.settings.fit_intercept)
    if is_tuned(recipe.settings) or resolve(recipe.settings, no_rows, 0) != (recipe.loss, recipe.penalty):
        raise _not_a_model("its loss or penalty lacks a parameter")


def _not_a_model(reason: str) -> InvalidInput:
    return InvalidInput(
        "invalid_description", f"The description is not of a fitted model ({reason}). Fetch it again."
    )


def _recipe(table: Table, description: ModelDescription) -> Recipe:
    design = description.design
    return Recipe(
        settings=_settings(description),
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
        target_map=TARGET_MAPS[description.target_transform](),
    )


def _unsolved(problem: EncodedTable) -> Fitted:
    """The problem with zeros for a fit. The audit takes the true one from the witness."""
    return Fitted(
        problem, Solution(np.zeros(problem.feature_map.width), 0.0, np.zeros(len(problem.target)), math.inf)
    )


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
