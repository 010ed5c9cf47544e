"""A long list in a question is refused by its count, before its values are read."""

import pytest

from conformald.errors import LimitExceeded
from conformald.modeling import ModelLimits
from conformald.service.jobs import Job, Limits, Workspace
from conformald.service.tasks import questions
from conformald.tables import TableLimits
from service_tests.service.helpers import body


@pytest.mark.parametrize(
    ("task", "field"), [(questions.p_values, "candidates"), (questions.evaluate, "alphas")]
)
def test_too_many_values_are_refused_unread(tmp_path, task, field):
    workspace = Workspace(tmp_path, Limits(TableLimits(), ModelLimits()))
    with pytest.raises(LimitExceeded, match=f"500,000 {field} are past the limit max_{field}"):
        task(workspace, Job(task, body(**{field: ["invalid"] * 500_000})))
