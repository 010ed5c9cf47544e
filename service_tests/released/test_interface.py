"""A program written against the release keeps working, and the comparison that says so can fail."""

import copy
import json
from pathlib import Path
from typing import Annotated, Literal, TypedDict, Unpack

import pytest
import typer
from pydantic import create_model

from conformald.api import Settings, create_app
from conformald.cli import app
from conformald.modeling import ModelSettings
from service_tests.released.interface import breaks, of_commands, of_object, of_openapi, of_python, of_serve

FOLDER = Path(__file__).parent / "7749c2c"
OPENAPI, COMMANDS, PYTHON = (
    json.loads((FOLDER / f"{name}.json").read_text()) for name in ("openapi", "commands", "python")
)


def test_the_routes_keep_their_promise():
    assert breaks(of_openapi(OPENAPI), of_openapi(create_app(Settings()).openapi())) == []


def test_the_command_line_keeps_its_promise():
    commands = of_commands(app) | of_serve()
    # This flag's default follows the preset, so the command leaves it to the server.
    commands["conformald fit --target-transform"].setdefault(
        "default", ModelSettings(dataset="d").target_transform
    )
    assert breaks(COMMANDS, commands) == []


def test_python_keeps_its_promise():
    assert breaks(PYTHON, of_python()) == []


def fields(document, schema):
    return document["components"]["schemas"][schema]["properties"]


def require(document, schema, name):
    document["components"]["schemas"][schema]["required"].append(name)


def predict(document):
    return document["paths"]["/v1/models/{name}/predict"]["post"]


ROUTE_BREAKS = {
    "route removed": lambda d: d["paths"].pop("/v1/previews"),
    "operation renamed": lambda d: predict(d).update(operationId="ask"),
    "role raised": lambda d: predict(d).update({"x-role": "admin"}),
    "status removed": lambda d: predict(d)["responses"].pop("200"),
    "parameter removed": lambda d: d["paths"]["/v1/previews"]["post"]["parameters"].pop(),
    "name narrowed": lambda d: predict(d)["parameters"][0]["schema"].update(pattern="^[a-z]+$"),
    "field renamed": lambda d: fields(d, "Bounds").update(least=fields(d, "Bounds").pop("lower")),
    "field required": lambda d: require(d, "PredictRequest", "alpha"),
    "new field required": lambda d: (
        fields(d, "PredictRequest").update(why={"type": "string"}),
        require(d, "PredictRequest", "why"),
    ),
    "word removed": lambda d: fields(d, "LossSettings")["kind"]["enum"].pop(),
    "null refused": lambda d: fields(d, "PredictRequest")["epsilon"]["anyOf"].pop(),
    "limit tightened": lambda d: fields(d, "PredictRequest")["alpha"].update(exclusiveMaximum=0.5),
    "limit added": lambda d: fields(d, "BatchRequest")["rows"].update(maxItems=10),
    "answer's field removed": lambda d: fields(d, "Knot").pop("dual"),
    "answer's field optional": lambda d: d["components"]["schemas"]["Span"]["required"].pop(),
    "answer's field nullable": lambda d: fields(d, "ModelDescription").update(
        intercept={"anyOf": [{"type": "number"}, {"type": "null"}]}
    ),
}


@pytest.mark.parametrize("alter", ROUTE_BREAKS.values(), ids=ROUTE_BREAKS)
def test_a_broken_route_is_noticed(alter):
    altered = copy.deepcopy(OPENAPI)
    alter(altered)
    assert breaks(of_openapi(OPENAPI), of_openapi(altered))


def test_routes_may_grow():
    grown = copy.deepcopy(OPENAPI)
    fields(grown, "PredictRequest")["why"] = fields(grown, "Span")["why"] = {"type": "string"}
    require(grown, "Span", "why")
    fields(grown, "LossSettings")["kind"]["enum"].append("tukey")
    del fields(grown, "BatchRequest")["rows"]["minItems"]
    assert breaks(of_openapi(OPENAPI), of_openapi(grown)) == []


Side = Literal["both", "upper"]


def original(model: str, side: Side = "both"): ...
def grown(model: str, side: Literal["both", "upper", "lower"] = "both", rate: float = 1.0): ...
def removed(model: str): ...
def renamed(model: str, tail: Side = "both"): ...
def narrowed(model: str, side: Literal["both"] = "both"): ...
def required(model: str, side: Annotated[Side, typer.Option()]): ...
def added(model: str, rate: float, side: Side = "both"): ...
def other_default(model: str, side: Side = "upper"): ...


def as_command(function):
    commands = typer.Typer()
    commands.command("ask")(function)
    commands.command("other")(original)
    return of_commands(commands)


@pytest.mark.parametrize("describe", [as_command, lambda function: of_object("ask", function)])
def test_a_broken_flag_or_argument_is_noticed(describe):
    assert breaks(describe(original), describe(grown)) == []
    for altered in (removed, renamed, narrowed, required, added, other_default):
        assert breaks(describe(original), describe(altered)), altered.__name__


def test_a_lost_keyword_or_attribute_is_noticed():
    def taking(**keywords):
        def ask(**options: Unpack[TypedDict("Options", keywords, total=False)]): ...

        return of_object("ask", ask)

    def answer(**attributes):
        return of_object("Answer", create_model("Answer", **attributes))

    assert breaks(taking(side=Side, seed=int), taking(side=Side))
    assert breaks(answer(lower=float, design=dict), answer(design=dict))
    assert breaks(answer(lower=float), answer(lower=float | None))
    assert breaks(answer(design=dict), answer(design=create_model("Design", centre=float)))
