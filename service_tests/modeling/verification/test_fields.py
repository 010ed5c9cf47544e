"""Each field of each document in turn is altered. That is refused, unless it is listed as unchecked."""

import re
from pathlib import Path
from typing import Annotated, Literal, get_args, get_origin

import pytest
from pydantic import BaseModel

from conformald.errors import InvalidInput
from conformald.modeling import ModelDescription, Prediction, PredictRequest, verify
from conformald.modeling.verification.unchecked import UNCHECKED
from service_tests.modeling.verification.helpers import evidence

SCHEMAS = {"description": ModelDescription, "question": PredictRequest, "answer": Prediction}
# A field is tried on the first two of these in which it has a value.
CASES = [
    *("gradient", "grid", "huber_bounds", "quantile", "power", "slope", "group_lasso", "groups"),
    *("own_columns", "model_bounds", "auto_adapt", "smooth", "learnt_warp"),
]


def parts(annotation):
    """The classes and the lists of words in an annotation."""
    if get_origin(annotation) is Literal or not get_args(annotation):
        return [annotation]
    arguments = get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]
    return [part for argument in arguments for part in parts(argument)]


def leaves(schema, within=()):
    for name, field in schema.model_fields.items():
        kinds = parts(field.annotation)
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        words = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
        yield from leaves(inner[0], (*within, name)) if inner else [((*within, name), words)]


FIELDS = {
    ".".join((document, *path)): words
    for document, schema in SCHEMAS.items()
    for path, words in leaves(schema)
}


def holders(value, path):
    """Each container and key at which the path ends in a plain value."""
    if isinstance(value, list):
        keys, rest = range(len(value)), path
    else:
        keys, rest = [key for key in value if not path or key == path[0]], path[1:]
    for key in keys:
        if isinstance(value[key], dict | list):
            yield from holders(value[key], rest)
        elif value[key] is not None and not rest:
            yield value, key


def others(value, words):
    """Values that the schema allows, so that a refusal is for the claim and not for the form."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value + 1, value - 1]
    if isinstance(value, float):
        return [0.9 * value, 1.1 * value, 0.01 * value, value + 0.25]
    return [word for word in words if word != value] or ["area" if value != "area" else "age"]


def is_refused(table, documents):
    try:
        return bool(verify(table, **documents))
    except InvalidInput:
        return True


def outcomes(case, field):
    """Whether each alteration of the field, in the first few of its places, is refused."""
    table, documents = evidence(case)
    for holder, key in list(holders(documents, field.split(".")))[:3]:
        honest = holder[key]
        for holder[key] in others(honest, FIELDS[field]):
            yield is_refused(table, documents)
        holder[key] = honest


def is_listed(field):
    document, path = field.split(".", 1)
    return any(f"{path}.".startswith(f"{listed}.") for listed in UNCHECKED[document])


@pytest.fixture(scope="module")
def documents():
    honest = {case: evidence(case) for case in CASES}
    assert not any(is_refused(*each) for each in honest.values())
    return {case: each[1] for case, each in honest.items()}


@pytest.mark.parametrize("field", FIELDS)
def test_a_field_is_checked_or_listed(field, documents):
    having = [case for case in CASES if any(holders(documents[case], field.split(".")))]
    if is_listed(field):
        assert not any(refused for case in having[:1] for refused in outcomes(case, field))
    else:
        assert having, "no case has a value for this field"
        assert any(refused for case in having[:2] for refused in outcomes(case, field))


# Fields that change no claim in these models, which have the squared loss.
WITHOUT_EFFECT = {
    "default": ["description.score"],
    "auto_adapt": ["description.score", "description.learnt.noise_level"],
}


@pytest.mark.parametrize("case", WITHOUT_EFFECT)
def test_one_linear_and_one_learnt_proof_have_every_field_checked(case):
    honest = evidence(case)[1]
    filled = [field for field in FIELDS if any(holders(honest, field.split("."))) and not is_listed(field)]
    assert [field for field in filled if not any(outcomes(case, field))] == WITHOUT_EFFECT[case]


def test_only_real_fields_are_listed():
    for document, paths in UNCHECKED.items():
        for path in paths:
            assert any(f"{field}.".startswith(f"{document}.{path}.") for field in FIELDS), path


def test_the_manual_lists_the_same_fields():
    manual = (Path(__file__).parents[3] / "docs" / "verify.md").read_text()
    rows = re.findall(r"^\| The (\w+) \| (`.*?) \|", manual.split("## What is not checked")[1], re.MULTILINE)
    listed = {(document, path) for document, cell in rows for path in re.findall(r"`(.+?)`", cell)}
    assert listed == {(document, path) for document, paths in UNCHECKED.items() for path in paths}


@pytest.mark.parametrize(
    "field", [field for field, words in FIELDS.items() if words and "spelling" not in field]
)
def test_an_unknown_word_is_refused(field):
    table, documents = evidence("default")
    holder, key = next(holders(documents, field.split(".")))
    holder[key] = "novel"
    with pytest.raises(InvalidInput, match=key):
        verify(table, **documents)
