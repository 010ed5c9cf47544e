"""One model's answers, each checked against its question."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from conformald.arrays import Floats
from conformald.conformal import CertifiedSet, Interval
from conformald.errors import InvalidInput
from conformald.modeling.answering.predicting import Predictor
from conformald.modeling.answering.queries import Queries, QueryReader
from conformald.modeling.documents import claimed_set
from conformald.modeling.fitted import EncodedTable, Fitted
from conformald.modeling.history import History
from conformald.modeling.limits import ModelLimits
from conformald.modeling.magnitudes import LARGEST, refuse_huge_cells
from conformald.modeling.targets import FittedScale
from conformald.modeling.verification.consistency import OwnPath, summary_faults, unasked
from conformald.modeling.verification.described import described_recipe, mismatches, misstatements, unsolved
from conformald.modeling.verification.provenance import provenance_faults
from conformald.modeling.verification.reading import AskedSets, Document, fields_of, read_document
from conformald.optim import solve
from conformald.schemas.answers import BatchAnswer, Prediction, RowPrediction
from conformald.schemas.description import ModelDescription
from conformald.schemas.questions import PredictRequest
from conformald.tables import Table, encode_rows, read_as

# Whoever verifies does so on their own machine.
_NO_LIMITS = ModelLimits(max_design_columns=2**62, max_design_cells=2**62, max_path_values=2**62)
_WIDTH_ROUNDING = 1e-6  # the share by which two computations of a learnt width may differ
_WRONG_PREDICTION = "The prediction is not that of the fit on the training rows."


def verify(table: Table, description: Document, question: Document, answer: Document) -> list[str]:
    """What is wrong with `answer`, or nothing if all that it claims holds.

    `table` has the rows that the model was fitted on, in order, followed by any that it has observed. Each
    document is an object of the client or of this package, or its JSON as a dict. A batch's question goes
    with its whole answer or with one of its results.
    """
    verifier, asked, fields = Verifier(table, description), AskedSets(question), fields_of(answer)
    if "results" in fields:
        return verifier.batch_faults(asked, fields, fields["results"])
    if not asked.is_batch:
        return verifier.faults(
            asked.question(0, asked.alphas[0]), read_document(fields, Prediction, "the answer")
        )
    result = read_document(fields, RowPrediction, "the answer")
    if not (0 <= result.row < len(asked.rows) and result.alpha in asked.alphas):
        return [f"The question does not ask for row {result.row} at alpha {result.alpha}."]
    return verifier.faults(asked.question(result.row, result.alpha), result)


class Verifier:
    """The table is encoded, and the description checked, once for all answers."""

    def __init__(self, table: Table, description: Document) -> None:
        self._description = described = read_document(description, ModelDescription, "the description")
        self.n_unproven = 0  # of the sets so far, those that claim no enclosure
        table = read_as(table, described.inputs)
        self._model_faults = list(mismatches(table, described))
        if self._model_faults:
            return
        recipe = described_recipe(table, described)
        with np.errstate(all="ignore"):
            problem = EncodedTable.encode(table, recipe, recipe.feature_map(table), _NO_LIMITS)
        self._model_faults = list(misstatements(problem, described)) or list(
            provenance_faults(problem, described.design)
        )
        self._own = self._last = unsolved(problem)
        self._reader = QueryReader(self._own)
        deviations = problem.target - np.median(problem.target)
        self._spread = float(np.median(np.abs(deviations)))
        self._excused_gap = _released_gap(problem, deviations) if recipe.n_first_rows is None else 0.0
        self._all_covered = History(np.ones(len(table.target) - (recipe.n_first_rows or 0)))

    def batch_faults(self, asked: AskedSets, header: Document, results: Iterable[Document]) -> list[str]:
        """Each distinct fault once, with the first set that has it. One result is held at a time."""
        batch = read_document({**fields_of(header), "results": []}, BatchAnswer, "the answer")
        places: dict[str, list[str]] = defaultdict(list)
        disorder = InvalidInput(
            "invalid_document",
            "The answer must have one result of its model for each row and alpha asked for, in order.",
        )
        count = 0
        for count, fields in enumerate(results, start=1):
            result = read_document(fields, RowPrediction, "the answer", f"results.{count - 1}.")
            row, level = divmod(count - 1, len(asked.alphas))
            if count > len(asked) or (result.row, result.model, result.version) != (
                row,
                batch.model,
                batch.version,
            ):
                raise disorder
            for fault in self.faults(asked.question(row, asked.alphas[level]), result):
                places[fault].append(f"Row {row + 1}, alpha {asked.alphas[level]}")
        if count < len(asked):
            raise disorder
        return [
            f"{first}{f' (and {len(rest):,} more)' if rest else ''}: {fault}"
            for fault, (first, *rest) in places.items()
        ]

    def faults(self, question: PredictRequest, answer: Prediction) -> list[str]:
        path = answer.certificate.path
        if path is None or any(None in (knot.coef, knot.intercept, knot.dual) for knot in path.knots):
            raise InvalidInput("no_witness", "The answer has no witness. Ask again with `detail: witness`.")
        self.n_unproven += answer.certificate.encloses == "unproven"
        if faults := [*self._model_faults, *self._other_model(answer), *unasked(question, answer)]:
            return faults
        if answer.effective_alpha and answer.effective_alpha > self._all_covered.effective_alpha(
            answer.alpha
        ):
            return ["`effective_alpha` is higher than this many observations can make it."]
        queries, _ = self._reader.read(encode_rows(self._reader.known, [question.x], field="x"))
        refuse_huge_cells(*queries)
        fitted, claimed = self._problem_of(queries), claimed_set(answer)
        problem = fitted.problem
        design, scale = problem.feature_map.apply(queries.cells, queries.columns, problem.recipe.target_map)
        group = int(problem.groups_of(queries.cells)[0])
        faults = self._proof_faults(fitted, question, claimed, design[0], scale, group)
        if faults and (answered := _as_answered(problem, design[0], scale, claimed)):
            faults = self._proof_faults(fitted, question, claimed, *answered, group)
        return [*summary_faults(question, answer, claimed), *faults]

    def _proof_faults(
        self,
        fitted: Fitted,
        question: PredictRequest,
        claimed: CertifiedSet,
        query: Floats,
        scale: FittedScale,
        group: int,
    ) -> list[str]:
        problem, excused = fitted.problem, self._excused_gap
        predictor = Predictor(problem, question, _NO_LIMITS)
        own_path, on_scale = (
            OwnPath(claimed, scale, predictor.bounds, self._spread),
            scale.fitted_set(claimed),
        )

        if knot := own_path.at_prediction():
            on_scale = on_scale._replace(prediction=knot.z)
        options = replace(predictor.options(scale), detail="witness")
        faults = fitted.engine.audit(query, on_scale, options, group, excused)
        has_knots = claimed.path and claimed.path.knots
        if not faults and not has_knots and not _predicts(problem, query, own_path.predicted(), excused):
            faults = [_WRONG_PREDICTION]
        return faults or list(own_path.faults(question))

    def _other_model(self, answer: Prediction) -> Iterator[str]:
        described = self._description
        if (answer.model, answer.version) != (described.name, described.version):
            yield (
                f"The answer is from {answer.model!r} version {answer.version}, but the description is of "
                f"{described.name!r} version {described.version}."
            )

    def _problem_of(self, queries: Queries) -> Fitted:
        """The model's own, or the one that the query brings, which its other alphas will want too."""
        own = self._own.problem
        if not own.feature_map.changed_by(queries.cells)[0]:
            return self._own
        brought, last = own.feature_map.including(queries.cells, queries.columns), self._last.problem
        if (
            brought.column_names() != last.feature_map.column_names()
            or brought.layout != last.feature_map.layout
        ):
            self._last = unsolved(EncodedTable.encode(own.table, own.recipe, brought, _NO_LIMITS))
        return self._last


def _as_answered(
    problem: EncodedTable, query: Floats, scale: FittedScale, claimed: CertifiedSet
) -> tuple[Floats, FittedScale] | None:
    """The query at the width that its answer used, if only rounding parts that from ours.

    A learnt width rests on a difference that cancels. Its error moves a row and its candidates in proportion,
    which is far beside a residual where targets have next to no noise. The prediction's knot shows the ratio.
    """
    if problem.recipe.learnt is None or problem.objective.fit_intercept or scale.unit is None:
        return None
    for knot in claimed.path.knots if claimed.path else ():
        coef = np.asarray(knot.coef, dtype=np.float64)
        if np.asarray(knot.dual)[-1:].tolist() == [0] and coef.shape == query.shape:
            with np.errstate(all="ignore"):
                ratio = knot.z / (query @ coef)
            if abs(ratio - 1) <= _WIDTH_ROUNDING:
                return query * ratio, scale._replace(unit=scale.unit / ratio)
    return None


def _released_gap(problem: EncodedTable, deviations: Floats) -> float:
    """Version 0.1 could stop at a share of the whole loss, which one wild target makes large."""
    loss = problem.objective.loss
    with np.errstate(over="ignore"):
        return 1e-8 * float(np.minimum(loss.value(deviations), loss.value(-deviations)).sum())


def _predicts(problem: EncodedTable, query: Floats, stated: Interval, excused_gap: float) -> bool:
    """Version 0.1 gave no knot with a set that is the whole line, so there fits must be solved.

    There may be several best fits. A value is the prediction of one if a row with that target costs nothing.
    """
    objective, fit = problem.objective, problem.solved().fit
    nearest = float(np.clip(query @ fit.coef + fit.intercept, *stated))
    if not abs(nearest) < LARGEST:
        return False
    design, target = np.vstack([problem.design, query]), np.append(problem.target, nearest)
    refit = solve(design, target, objective, start=fit)
    before, after = (target - design @ each.coef - each.intercept for each in (fit, refit))
    cost = float(objective.loss.value(after).sum() - objective.loss.value(before[:-1]).sum())
    cost += objective.penalty.value(refit.coef) - objective.penalty.value(fit.coef)
    negligible = objective.loss.value(1e-4 * np.median(np.abs(before[:-1])) * np.array([-1.0, 1.0])).max()
    return bool(cost <= negligible + excused_gap + 10 * (fit.gap + refit.gap))
