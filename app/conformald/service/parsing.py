"""From a request's body to its schema, with errors that name the place and never echo the value."""

from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from conformald.service.errors import InvalidBody

Body = bytes | Path
Schema = TypeVar("Schema", bound=BaseModel)

_MOST_PROBLEMS = 10
_LONGEST_KEY = 80


def body_size(body: Body) -> int:
    return len(body) if isinstance(body, bytes) else body.stat().st_size


def parse(schema: type[Schema], body: Body) -> Schema:
    text = body if isinstance(body, bytes) else body.read_bytes()
    try:
        # Windows tools start UTF-8 with a byte-order mark.
        return schema.model_validate_json(text.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        faults = error.errors(include_url=False, include_context=False, include_input=False)
    if faults[0]["type"] == "json_invalid":
        raise InvalidBody("invalid_json", f"{faults[0]['msg']}. Send one JSON object, in UTF-8.")
    problems = [(_place(fault), _message(fault, schema)) for fault in faults[:_MOST_PROBLEMS]]
    detail = "; ".join(f"{place}: {message}" for place, message in problems)
    if len(faults) > len(problems):
        detail += f"; and {len(faults) - len(problems):,} more"
    raise InvalidBody("invalid_request", f"{detail}.", problems)


def _place(fault: ErrorDetails) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:_LONGEST_KEY]}" for step in fault["loc"])
    return "".join(steps).removeprefix(".") or "body"


def _message(fault: ErrorDetails, schema: type[BaseModel]) -> str:
    if fault["type"] != "extra_forbidden":
        return fault["msg"][0].lower() + fault["msg"][1:]
    if len(fault["loc"]) > 1:
        return "unknown field; remove it or correct its spelling"
    return f"unknown field; the fields are {', '.join(schema.model_fields)}"
