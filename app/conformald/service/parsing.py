"""From a request's body to its schema, with errors that name the place and never echo the value."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, FailFast, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from conformald.errors import LimitExceeded
from conformald.interrupt import checkpoint
from conformald.service.errors import InvalidBody
from conformald.service.outline import PIECE_BYTES, Member, outline

Body = bytes | Path
Schema = TypeVar("Schema", bound=BaseModel)
CheckSize = Callable[[int, int], None]  # given rows and cells, raises `LimitExceeded`

_ROWS = ("rows", "X", "records", "y")
_COUNTED = (*_ROWS, "alphas", "candidates")
_MOST_VALUES = 1_000_000  # in one row or other field, which is parsed whole
_MOST_NESTED = 10_000
_MOST_PROBLEMS = 10
_LONGEST_KEY = 80
_POSITION = re.compile(r" at line \d+ column \d+")


def body_size(body: Body) -> int:
    return len(body) if isinstance(body, bytes) else body.stat().st_size


def parse(
    schema: type[Schema], body: Body, check_size: CheckSize | None = None, *, lazy: bool = False
) -> Schema:
    """A large body is first measured for `check_size`, and its rows are then read a piece at a time.

    With `lazy` they are not kept: the field can be counted and iterated, and a bad row is refused then.
    """
    text = body if isinstance(body, bytes) else body.read_bytes()
    if len(text) <= (PIECE_BYTES // 16 if lazy else PIECE_BYTES):
        return _validated(schema, text)
    members = outline(text)
    if check_size:
        check_size(*_size(members))
    kept, start = [], 0
    for member in members:
        is_known = member.key in schema.model_fields
        is_rows = is_known and member.is_array and member.key in _ROWS
        _check_whole_parts(member, is_rows=is_rows)
        if member.cuts and (is_rows or not is_known):  # its first item stands for it
            kept.append(text[start : member.cuts[0]])
            start = member.end
    request = _validated(schema, b"".join([*kept, text[start:]]), is_whole=not kept)
    rows = {
        key: LazyRows(schema, text, member, getattr(request, key)[0])
        for key, member in {member.key: member for member in members}.items()  # the last of a name counts
        if key in _ROWS and member.is_array and member.cuts
    }
    return request.model_copy(update=rows if lazy else {key: list(each) for key, each in rows.items()})


def measure(text: bytes) -> tuple[int, int]:
    """The length of the longest list of rows, and the most values at any depth in it or in `inputs`."""
    return _size(outline(text))


@dataclass(frozen=True, slots=True)
class LazyRows:
    """A field's rows, of which the first was read with the other fields."""

    schema: type[BaseModel]
    text: bytes
    member: Member
    first: object

    def __len__(self) -> int:
        return self.member.items

    def __iter__(self) -> Iterator[Any]:
        yield self.first
        count = 1
        for piece in self.pieces():
            rows = self.validated(piece, count)
            count += len(rows)
            yield from rows

    def pieces(self) -> Iterator[bytes]:
        """The rows after the first, as JSON arrays."""
        for start, end in pairwise([*self.member.cuts, self.member.end]):
            checkpoint()
            yield b"[%s]" % (self.text[start + 1 : end].strip() or b",")  # a stray comma stays an error

    def validated(self, piece: bytes, first_row: int) -> list[Any]:
        key = self.member.key
        try:
            return _adapter(self.schema, key).validate_json(piece)
        except ValidationError as error:
            faults = _faults(error)
        for fault in faults:
            row, *within = fault["loc"] or (0,)
            fault["loc"] = (key, first_row + int(row), *within)
        raise _refusal(faults, self.schema, f" after {key}[{first_row - 1}]")


@cache
def _adapter(schema: type[BaseModel], key: str) -> TypeAdapter[list[Any]]:
    annotated: Any = Annotated[schema.model_fields[key].annotation, FailFast()]
    return TypeAdapter(annotated)


def _size(members: list[Member]) -> tuple[int, int]:
    return (
        max((member.items for member in members if member.key in _COUNTED), default=0),
        max((member.values for member in members if member.key in (*_COUNTED, "inputs")), default=0),
    )


def _check_whole_parts(member: Member, *, is_rows: bool) -> None:
    """As objects, small values take many times the room of their text."""
    name = f"`{member.key}`" if member.key else "A field"
    if member.deeper + (0 if is_rows else member.inner) > _MOST_NESTED:
        detail = f"{name} has arrays or objects where values belong. A cell is a number, a boolean or text."
        raise InvalidBody("invalid_request", detail)
    if (member.most_in_piece if is_rows else member.values) > _MOST_VALUES:
        raise LimitExceeded(
            "limit_exceeded",
            f"{name} is past the limit of {_MOST_VALUES:,} values in one row or field. Send fewer columns.",
        )


def _validated(schema: type[Schema], text: bytes, *, is_whole: bool = True) -> Schema:
    try:
        # Windows tools start UTF-8 with a byte-order mark.
        return schema.model_validate_json(text.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        raise _refusal(_faults(error), schema, None if is_whole else "") from None


def _faults(error: ValidationError) -> list[ErrorDetails]:
    return error.errors(include_url=False, include_context=False, include_input=False)


def _refusal(faults: list[ErrorDetails], schema: type[BaseModel], position: str | None) -> InvalidBody:
    """`position` replaces the parser's own, where that counts within a part of the body."""
    if faults[0]["type"] == "json_invalid":
        reason = faults[0]["msg"] if position is None else _POSITION.sub(position, faults[0]["msg"])
        return InvalidBody("invalid_json", f"{reason}. Send one JSON object, in UTF-8.")
    problems = [(_place(fault), _message(fault, schema)) for fault in faults[:_MOST_PROBLEMS]]
    detail = "; ".join(f"{place}: {message}" for place, message in problems)
    if len(faults) > len(problems):
        detail += f"; and {len(faults) - len(problems):,} more"
    return InvalidBody("invalid_request", f"{detail}.", problems)


def _place(fault: ErrorDetails) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:_LONGEST_KEY]}" for step in fault["loc"])
    return "".join(steps).removeprefix(".") or "body"


def _message(fault: ErrorDetails, schema: type[BaseModel]) -> str:
    if fault["type"] != "extra_forbidden":
        return fault["msg"][0].lower() + fault["msg"][1:]
    if len(fault["loc"]) > 1:
        return "unknown field; remove it or correct its spelling"
    return f"unknown field; the fields are {', '.join(schema.model_fields)}"
