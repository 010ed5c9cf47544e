import json
import math

import numpy as np
import pytest

from conformald.conformal import CertifiedSet, Interval
from conformald.modeling import Prediction
from conformald.modeling.answering.sets import SetTable
from conformald.modeling.documents import results
from conformald.modeling.output.json_sets import predictions_json, results_json
from conformald.notices import Notice
from conformald.service.tasks.tallies import tally_of

INF = math.inf
FAR = Notice("far_query", 'Column "a{0}%s\\" is\nfar: é, "path":null}')
PIECES = (Interval(-INF, 1.0), Interval(2.0, np.float64(3.0)))
SEARCHED = CertifiedSet(
    0.1, 0.5, PIECES, PIECES[:1], Interval(-9, 9), "searched", 1e-3, 2.5, 7, notices=(FAR,)
)


def awkward_table(epsilon):
    rows = [
        [0.1 + 0.2, -1e-7, 1e22, 5e-324, 3.0, 1e-30],
        [1.0, -INF, 2.0, -INF, 1.5, 0.0],
        [1.0, -2.0, INF, -2.0, INF, 0.0],
        [0.0, -1.5e308, 1.5e308, 1e308, 1e308, 1.0],  # the slack overflows
        [1.0, 0.0, 2.0, 1.5, 0.5, 0.0],  # no inner set
        [1.0, 0.0, 2.0, 0.5, 1.5, INF],
        [math.nan] * 6,
    ]
    table = SetTable.empty(len(rows), [0.1, 0.25], epsilon, 40)
    table.row_notices.add(FAR, np.array([1, 6]))
    table.row_notices.add(Notice("far_query", "Another."), np.array([1]))
    table.numbers[:] = np.array(rows)[:, None]
    table.others[6] = [SEARCHED, SEARCHED._replace(alpha=0.25, intervals=(), inner=(), solves=9)]
    return table


@pytest.mark.parametrize(("epsilon", "effective"), [(None, None), (1e-5, [0.08, 0.3])])
def test_the_json_is_that_of_the_documents(epsilon, effective):
    table = awkward_table(epsilon)
    table.effective_alphas = effective
    expected = [{"model": "m", "version": 3} | each for row in range(7) for each in results(table, row)]
    found = [json.loads(each) for each in predictions_json(table, "m", 3)]
    assert found == expected
    assert found == [Prediction.model_validate(each).model_dump() for each in expected]
    numbered = [each | {"row": 40 + index // 2} for index, each in enumerate(expected)]
    assert json.loads(b"[%b]" % results_json(table, "m", 3)) == numbered


def test_the_tally_counts_sets_and_each_row_s_solves_once():
    table = awkward_table(None)
    table.numbers[5, :, -1] = 0
    tally = tally_of(table)
    assert (tally.warnings, tally.sets, tally.solves, tally.max_gap) == ({"far_query": 8}, 14, 15, 2.5)
