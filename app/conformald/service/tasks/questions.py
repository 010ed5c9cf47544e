"""Asking a model something. `witness` says whether the caller may see one."""

from functools import partial

from conformald.modeling import BatchRequest, EvaluateRequest, PredictRequest, PValuesRequest
from conformald.service.errors import Forbidden
from conformald.service.jobs import Job, Workspace
from conformald.service.metrics import Tally
from conformald.service.parsing import parse
from conformald.service.tasks.results import Answered, to_json


def p_values(workspace: Workspace, job: Job[Answered]) -> Answered:
    enforce = partial(workspace.limits.model.enforce, "max_candidates")
    request = parse(
        PValuesRequest, job.body, lambda count, _: enforce(count, "candidates", "Ask for fewer at a time.")
    )
    answer = workspace.model(job).p_values(request)
    return Answered(to_json(answer), Tally.of_warnings(answer.warnings))


def evaluate(workspace: Workspace, job: Job[Answered]) -> Answered:
    request = parse(EvaluateRequest, job.body, lambda count, _: workspace.limits.model.enforce_alphas(count))
    answer = workspace.load(job)[0].evaluate(request)
    return Answered(to_json(answer), Tally.of_warnings(answer.warnings))


def check_witness(request: PredictRequest | BatchRequest, *, allowed: bool) -> None:
    if request.detail == "witness" and not allowed:
        raise Forbidden(
            "witness_forbidden",
            "A witness reveals the training rows' residuals, so it needs an admin key. "
            "Use one, or ask for detail `path`.",
        )
