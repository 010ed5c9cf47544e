"""Honest documents of every kind of model, as their JSON gives them back."""

import copy
import json
from functools import cache

import numpy as np

from conformald.modeling import Model, ObservationsRequest, PredictRequest
from conformald.tables import from_records
from service_tests.modeling.helpers import PLAIN, fit_table, houses, stored


def with_own_columns(records):
    rng = np.random.default_rng(1)
    return [
        {**record, "guess": 200 + 1.4 * record["area"], "spread": rng.uniform(2, 20)} for record in records
    ]


*RECORDS, QUERY = with_own_columns(houses(61))
TABLE = from_records(RECORDS, "price")
# Labels that the table lacks, and one that it spells otherwise.
OBSERVED = [
    {**record, "colour": colour}
    for record, colour in zip(with_own_columns(houses(3, seed=9)), ["aqua", "RED", " Aqua"], strict=True)
]
# The settings, and the options of the question. A model that is asked to `adapt` first observes some rows.
CASES = {
    "default": ({}, {}),
    "nothing_learnt": (PLAIN, {"x": {**QUERY, "area": None}}),
    "unscaled": ({"standardize": False}, {}),
    "tuning_all": ({"tuning": "all"}, {}),
    "lasso_upper": ({"penalty": {"kind": "lasso"}}, {"side": "upper"}),
    "huber_bounds": ({"loss": {"kind": "huber"}}, {"bounds": {"lower": 300, "upper": 900}}),
    "gradient": ({"loss": {"kind": "linex"}, "score": "gradient"}, {}),
    "absolute": ({"loss": {"kind": "absolute"}}, {}),
    "quantile": ({"loss": {"kind": "quantile", "tau": 0.7}, "penalty": {"kind": "elastic_net"}}, {}),
    "power": ({"loss": {"kind": "power"}}, {"epsilon": 0.5}),
    "slope": ({"penalty": {"kind": "slope", "l2": 0.5}}, {}),
    "group_lasso": ({"penalty": {"kind": "group_lasso", "groups": [[0, 1]]}}, {}),
    "grid": ({"loss": {"kind": "logcosh"}}, {"method": "grid", "epsilon": 1.0}),
    "log": ({"target_transform": "log"}, {}),
    "log_bounds": ({"target_transform": "log"}, {"side": "upper", "bounds": {"lower": 100}}),
    "log_overflow": ({"target_transform": "log"}, {"x": {**QUERY, "area": 1e5}}),
    "groups": ({"group_by": "region"}, {"alpha": 0.2}),
    "unseen_group": ({"group_by": "region"}, {"x": {**QUERY, "region": "east"}}),
    "whole_line": ({}, {"alpha": 0.001}),
    "unproven": ({"loss": {"kind": "absolute"}, "penalty": {"kind": "lasso"}}, {}),
    "unseen": ({}, {"x": {**QUERY, "colour": "aqua"}}),
    "out_of_range": ({}, {"x": {**QUERY, "pool": 300}}),
    "far": ({}, {"x": {**QUERY, "area": 1e7}}),
    "total_variation": (
        {"penalty": {"kind": "total_variation", "l2": 1.0}},
        {"x": {**QUERY, "colour": "aqua"}},
    ),
    "auto": ({"preset": "auto"}, {}),
    "auto_huber": ({"preset": "auto", "loss": {"kind": "huber"}}, {"side": "lower"}),
    "smooth": ({"basis": "smooth"}, {}),
    "learnt_noise": ({"noise": "learned"}, {"x": {**QUERY, "colour": "aqua"}}),
    "learnt_warp": ({"target_transform": "auto"}, {}),
    "own_columns": ({"offset": "guess", "noise_column": "spread"}, {}),
    "own_scale_all": ({"noise_column": "spread", "tuning": "all"}, {"adapt": True}),
    "log_offset": ({"offset": "guess", "target_transform": "log"}, {}),
    "model_bounds": ({"bounds": {"lower": 300, "upper": 900}}, {"side": "upper"}),
    "bounds_lifted": ({"bounds": {"lower": 300}}, {"side": "upper", "bounds": {}}),
    "adapt": ({}, {"adapt": True}),
    "auto_adapt": ({"preset": "auto"}, {"adapt": True}),
}


@cache
def _evidence(case):
    settings, options = CASES[case]
    model, table = fit_table(TABLE, **settings), TABLE
    if options.get("adapt"):
        state, _ = model.observe(ObservationsRequest(records=OBSERVED))
        model, table = Model(stored(state), "model", 2), from_records(RECORDS + OBSERVED, "price")
    question = PredictRequest(**{"x": QUERY, "detail": "witness", **options})
    documents = {"description": model.describe(), "question": question, "answer": model.predict(question)}
    return table, {name: json.loads(document.model_dump_json()) for name, document in documents.items()}


def evidence(case):
    """The table, and the three documents by name, which the caller may alter."""
    table, documents = _evidence(case)
    return table, copy.deepcopy(documents)
