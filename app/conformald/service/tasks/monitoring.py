"""A model's monitor, and one row's distribution."""

from conformald.schemas.distribution import DistributionRequest
from conformald.service.jobs import Job, Workspace
from conformald.service.metrics import Tally
from conformald.service.parsing import parse
from conformald.service.tasks.results import Answered, to_json


def distribution(workspace: Workspace, job: Job[Answered]) -> Answered:
    request = parse(DistributionRequest, job.body)
    answer = workspace.model(job).distribution(request)
    return Answered(to_json(answer), Tally.of_warnings(answer.warnings))


def monitor(workspace: Workspace, job: Job[Answered]) -> Answered:
    return Answered(to_json(workspace.load(job)[0].monitor()), Tally({}))
